-- Asks a backend's first healthy server whether the request may pass.

local function address_in(backend)
  for _, server in pairs(core.backends[backend].servers) do
    local status = server:get_stats().status
    if status == 'no check' or status:find('^UP') then
      return server:get_addr()
    end
  end
end

core.register_action('auth', { 'http-req' }, function(txn, backend)
  txn:set_var('txn.allowed', false)
  local address, socket = address_in(backend), core.tcp()
  socket:settimeout(30)
  if not address or not socket:connect(address) then
    return
  end
  socket:send('GET /check HTTP/1.0\r\ncookie: ' .. txn.sf:req_fhdr('cookie') .. '\r\n\r\n')
  local status = socket:receive('*l'):match('^HTTP/1%.. (%d+)')
  for line in function() return socket:receive('*l') end do
    if line == '' then
      break
    end
    local user = line:match('^x%-user: (.*)')
    if user then
      txn.http:req_set_header('x-user', user)
    end
  end
  socket:close()
  txn:set_var('txn.allowed', status == '200')
end, 1)
