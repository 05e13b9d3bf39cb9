-- The part of the API that is written in Lua. It keeps its own references to the standard library, since scripts may
-- replace that, and `tune.lua.openlibs` may leave it out.

local host = ...
local io, os, package = io, os, package
local concat, clock = table.concat, os.clock
local error, load, loadfile, pairs, ipairs = error, load, loadfile, pairs, ipairs
local setmetatable, type, collectgarbage = setmetatable, type, collectgarbage

for name, value in pairs(host.globals) do
  _G[name] = value
end
local core = core
core.thread = host.thread

local function class(name)
  local methods = {}
  return methods, { __name = name, __index = methods }
end

local function check_text(value, position)
  if type(value) == 'string' or type(value) == 'number' then
    return value .. ''
  end
  error('bad argument #' .. position .. ' (string expected, got ' .. type(value) .. ')', 3)
end

-- Concat

local Concat, concat_meta = class('Concat')

function Concat:add(text)
  self[#self + 1] = check_text(text, 1)
end

function Concat:dump()
  return concat(self)
end
concat_meta.__tostring = Concat.dump

function core.concat()
  return setmetatable({}, concat_meta)
end

-- Queue

local Queue, queue_meta = class('Queue')
local wait = core.wait

function Queue:size()
  return self.last - self.first + 1
end

function Queue:push(item)
  if item == nil then
    error('unexpected argument', 2)
  end
  self.last = self.last + 1
  self.items[self.last] = item
  self.watchers:wake()
  return true
end

function Queue:pop()
  local item = self.items[self.first]
  if item ~= nil then
    self.items[self.first] = nil
    self.first = self.first + 1
  end
  return item
end

function Queue:alarm()
  self.watchers:add()
end

function Queue:pop_wait()
  while self:size() == 0 do
    self:alarm()
    wait()
  end
  return self:pop()
end

function core.queue()
  return setmetatable({ items = {}, first = 1, last = 0, watchers = host.watchers() }, queue_meta)
end

-- Reply

local Reply, reply_meta = class('Reply')

function Reply:set_status(status, reason)
  local default = host.reason_for(status)
  status = status // 1
  if status < 100 or status > 599 then
    return false
  end
  self.status, self.reason = status, reason or default
  return true
end

function Reply:add_header(name, value)
  name = check_text(name, 1)
  local values = self.headers[name] or {}
  values[#values + 1] = check_text(value, 2)
  self.headers[name] = values
  return true
end

function Reply:del_header(name)
  self.headers[check_text(name, 1)] = nil
  return true
end

function Reply:set_body(body)
  self.body = check_text(body, 1)
  return true
end

host.export('reply', function(_, given)
  given = given or {}
  local reply = setmetatable({ headers = {}, body = given.body }, reply_meta)
  reply:set_status(given.status or 200, given.reason)
  for name, values in pairs(given.headers or {}) do
    for _, value in pairs(type(values) == 'table' and values or { values }) do
      reply:add_header(name, value)
    end
  end
  return reply
end)

-- Filters

local CALLBACKS = { 'start_analyze', 'end_analyze', 'http_headers', 'http_payload', 'http_end', 'tcp_payload' }

host.export('configure_filter', function(kind, configure, args)
  -- Each `filter` line gets a copy of the class, in which it can keep its arguments.
  local copy = setmetatable({}, getmetatable(kind))
  for name, value in pairs(kind) do
    copy[name] = value
  end
  if copy.__index == kind then
    copy.__index = copy
  end
  local configured = configure(copy, args)
  if type(configured) ~= 'table' or not configured.new then
    return nil
  end
  local callbacks = {}
  for _, name in ipairs(CALLBACKS) do
    callbacks[name] = configured[name] and true
  end
  return configured, callbacks
end)

host.export('call_method', function(object, name, ...)
  return object[name](object, ...)
end)

-- Loading

host.export('run_file', function(name, ...)
  local body, complaint = loadfile(name)
  if not body then
    error(complaint, 0)
  end
  body(...)
end)

host.export('prepend_path', function(variable, pattern)
  package[variable] = pattern .. ';' .. package[variable]
end)

host.export('collect', function()
  collectgarbage()
end)

-- Debian and its kin install modules here.
package.path = package.path:gsub(';%./%?%.lua', ';/usr/share/lua/5.4/?.lua;/usr/share/lua/5.4/?/init.lua%0')

local find_library = package.searchpath
package.searchers[3] = function(name)
  local found, helpers, option = host.find_module(name)
  return found and function()
    return type(found) == 'table' and found or load(found, '=' .. name)(helpers, option)
  end
end
package.searchers[4] = function(name)
  local path = find_library(name, package.cpath)
  return "only modules written in Lua can be loaded" .. (path and ", and '" .. path .. "' is written in C" or '')
end

-- The system

os.getenv = host.getenv

local started = clock()
function os.clock()
  return clock() - started
end

function os.exit()
  error('a script cannot end the proxy', 2)
end

local function renumber(result, ...)
  if result then
    return result, ...
  end
  local message, number = ...
  return result, message, host.error_numbers[number] or number
end

for library, names in pairs({ [io] = { 'open' }, [os] = { 'remove', 'rename' } }) do
  for _, name in ipairs(names) do
    local original = library[name]
    library[name] = function(...)
      return renumber(original(...))
    end
  end
end

local function show_output(output, ...)
  if not output then
    return nil, ...
  end
  io.stdout:write(output)
  return ...
end

function os.execute(command)
  if command == nil then
    return true
  end
  return show_output(host.run_program(command))
end

-- A pipe is a temporary file: the program runs whole before it is read, or once it has been written and closed.
local Pipe, pipe_meta = class('FILE*')

for _, name in ipairs({ 'read', 'lines', 'write', 'flush', 'setvbuf' }) do
  Pipe[name] = function(self, ...)
    return self.file[name](self.file, ...)
  end
end

function Pipe:close()
  self.file:seek('set')
  local input = not self.outcome and self.file:read('a')
  self.file:close()
  if input then
    return show_output(host.run_program(self.command, input))
  end
  return self.outcome[2], self.outcome[3], self.outcome[4]
end

function io.popen(command, mode)
  local outcome = mode ~= 'w' and { host.run_program(command) }
  if outcome and not outcome[1] then
    return nil, outcome[2]
  end
  local file, complaint = io.tmpfile()
  if not file then
    return nil, complaint
  end
  if outcome then
    file:write(outcome[1]):seek('set')
  end
  return setmetatable({ file = file, command = command, outcome = outcome }, pipe_meta)
end

for _, name in ipairs(host.omitted) do
  _G[name], package.loaded[name] = nil, nil
  if name == 'package' then
    require = nil
  elseif name == 'string' then
    getmetatable('').__index = nil
  end
end
