-- Each action goes wrong in its own way. The tests look for the numbers of these lines.
local function fault(name, body) core.register_action(name, { 'http-req' }, body) end
local function spin() while true do end end
fault('nil', function(txn) return txn.missing.field end)
fault('loop', function() while true do end end)
fault('caught', function() while true do pcall(spin) end end)
fault('nested', function() while true do coroutine.resume(coroutine.create(spin)) end end)
fault('sort', function() table.sort({ 2, 1 }, spin) end)
fault('hog', function() local all = {} while true do all[#all + 1] = ('x'):rep(1 << 20) end end)
fault('deep', function() local function down() return pcall(down) and string.gsub('a', 'a', down) end error(down()) end)
fault('exit', function() os.exit(1) end)
fault('forged', function(txn) txn.http:req_set_header('a\r\nb', 'c') end)
core.register_fetches('loop', function() while true do end end)
core.register_fetches('sleep', function() core.msleep(1) end)
core.register_service('broken', 'http', function() error('no luck') end)
core.register_task(function() error('in a task') end)

local count = 0
core.register_fetches('count', function()
  count = count + 1
  return count
end)
