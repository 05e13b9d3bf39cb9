-- Turns responses to capitals, and notes which of its callbacks ran.

local Shout = { id = 'shout', flags = filter.FLT_CFG_FL_HTX }
Shout.__index = Shout

function Shout:new()
  return setmetatable({ notes = {}, size = 0 }, { __index = self })
end

function Shout:start_analyze(txn, channel)
  if not channel:is_resp() then
    table.insert(self.notes, 'start')
  end
  filter.register_data_filter(self, channel)
end

function Shout:http_headers(txn, message)
  if message:is_resp() then
    message:set_header('x-notes', table.concat(self.notes, ' ') .. ' ' .. self.size)
    message:del_header('content-length')
    message:set_header('transfer-encoding', 'chunked')
    if message.set_body_len then
      message:set_body_len('chunked')
    end
    return filter.CONTINUE
  end
  local uri = message:get_stline().uri
  table.insert(self.notes, uri)
  if uri == '/refused' then
    return filter.ERROR
  elseif uri == '/later' and not self.waited then
    self.waited = true
    filter.wake_time(5)
    return filter.WAIT
  end
  message:add_header('x-filter', self.suffix)
end

function Shout:http_payload(txn, message)
  if not message:is_resp() then
    self.size = self.size + message:input()
  elseif not message:eom() then
    return 0
  else
    message:set(message:body():upper() .. self.suffix)
  end
end

core.register_filter('shout', Shout, function(class, args)
  class.suffix = args[1]
  return class
end)
