-- `encode`, `decode`, `new` and `null` of lua-cjson, which is written in C. With `safe`, an error is returned and not raised.

local host, safe = ...
local null = host.null
local MAX_DEPTH = 1000
local ESCAPES = { ['"'] = '\\"', ['\\'] = '\\\\', ['/'] = '\\/', ['\b'] = '\\b', ['\f'] = '\\f', ['\n'] = '\\n', ['\r'] = '\\r', ['\t'] = '\\t' }

local function quote(text)
  return '"' .. text:gsub('[%c"\\/]', function(letter)
    return ESCAPES[letter] or ('\\u%04x'):format(letter:byte())
  end) .. '"'
end

-- The highest key, if all are positive integers.
local function array_length(value)
  local highest, count = 0, 0
  for key in pairs(value) do
    if math.type(key) ~= 'integer' or key < 1 then
      return 0
    end
    highest, count = math.max(highest, key), count + 1
  end
  if highest > 10 and highest > count * 2 then
    error('Cannot serialise table: excessively sparse array', 0)
  end
  return highest
end

local function encode(value, depth)
  local kind = type(value)
  if value == nil or value == null then
    return 'null'
  elseif kind == 'string' then
    return quote(value)
  elseif kind == 'boolean' or math.type(value) == 'integer' then
    return tostring(value)
  elseif kind == 'number' and value - value == 0 then
    return ('%.14g'):format(value)
  elseif kind ~= 'table' then
    error('Cannot serialise ' .. kind .. ': ' .. tostring(value), 0)
  elseif depth >= MAX_DEPTH then
    error('Cannot serialise, excessive nesting', 0)
  end
  local items, length = {}, array_length(value)
  for index = 1, length do
    items[index] = encode(value[index], depth + 1)
  end
  if length > 0 then
    return '[' .. table.concat(items, ',') .. ']'
  end
  for key, item in pairs(value) do
    if type(key) ~= 'string' and type(key) ~= 'number' then
      error('Cannot serialise table: a key must be a number or a string', 0)
    end
    items[#items + 1] = quote(tostring(key)) .. ':' .. encode(item, depth + 1)
  end
  return '{' .. table.concat(items, ',') .. '}'
end

local function offer(work)
  if not safe then
    return work
  end
  return function(value)
    local ok, result = pcall(work, value)
    if ok then
      return result
    end
    return nil, result
  end
end

local function new()
  return {
    new = new,
    null = null,
    decode = offer(host.decode),
    encode = offer(function(value)
      return encode(value, 0)
    end),
  }
end

return new()
