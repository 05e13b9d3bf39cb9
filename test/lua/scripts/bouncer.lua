-- Polls an API for lines such as `+10.0.0.1` and `-10.0.0.1`, and keeps the banned addresses in a map.

local banned

core.register_init(function()
  banned = Map.new('banned.map', Map._ip)
end)

core.register_task(function()
  while true do
    local url = 'http://' .. core.backends.api.servers.api:get_addr() .. '/decisions'
    local response = core.httpclient():get({ url = url, headers = { ['X-Key'] = { 'secret' } } })
    for sign, address in response.body:gmatch('([+-])(%S+)') do
      if sign == '+' then
        core.set_map('banned.map', address, 'abuse')
      else
        core.del_map('banned.map', address)
      end
    end
    core.msleep(50)
  end
end)

core.register_action('bounce', { 'http-req' }, function(txn)
  return banned:lookup(txn.f:src()) and act.DENY or act.CONTINUE
end)
