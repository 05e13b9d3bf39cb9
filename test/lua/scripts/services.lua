core.register_service('challenge', 'http', function(applet)
  local file = io.open('challenges/' .. applet.path:match('[%w_-]*$'))
  local body = file and file:read('a') or 'unknown'
  if file then
    file:close()
  end
  applet:set_status(file and 200 or 404)
  applet:add_header('Content-Length', #body)
  applet:start_response()
  applet:send(body)
end)

core.register_service('echo', 'http', function(applet)
  local first = applet:getline()
  applet:set_status(201, 'Heard')
  applet:add_header('x-seen', table.concat({ applet.method, applet.qs, applet.headers['x-a'][1] }, ' '))
  applet:start_response()
  applet:send(first:upper())
  for piece in function() return applet:receive(5000) end do
    if piece == '' then
      break
    end
    applet:send(piece)
  end
end)

core.register_service('silent', 'http', function() end)

core.register_service('shout', 'tcp', function(applet)
  applet:send('ready\n')
  for line in function() return applet:getline() end do
    if line == '' or line == 'quit\n' then
      break
    end
    applet:send(line:upper())
  end
end)

core.register_cli({ 'show', 'words' }, 'show words : repeats its arguments', function(applet, ...)
  applet:send(table.concat({ ... }, '+') .. '\n')
end)
