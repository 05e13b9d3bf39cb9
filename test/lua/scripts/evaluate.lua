-- Answers with the value of each line of the request's body. The lines share `txn` and the table `my`.

function show(value)
  if type(value) == 'string' then
    return "'" .. value:gsub('\r', '\\r'):gsub('\n', '\\n') .. "'"
  elseif type(value) ~= 'table' then
    return tostring(value)
  end
  local items = {}
  for key, item in pairs(value) do
    items[#items + 1] = key .. '=' .. show(item)
  end
  table.sort(items)
  return '{' .. table.concat(items, ' ') .. '}'
end

function keys(collection)
  local names = {}
  for name in pairs(collection) do
    names[#names + 1] = name
  end
  table.sort(names)
  return table.concat(names, ' ')
end

function evaluate(lines, txn)
  local answer, my = core.concat(), {}
  for line in lines:gmatch('[^\n]+') do
    local chunk = load('local txn, my = ... return ' .. line) or assert(load('local txn, my = ... ' .. line))
    local results = table.pack(pcall(chunk, txn, my))
    local shown = {}
    for index = 2, results.n do
      shown[index - 1] = show(results[index])
    end
    answer:add(line .. ' => ' .. (results[1] and table.concat(shown, ', ') or 'ERROR') .. '\n')
  end
  return answer:dump()
end

core.register_action('evaluate', { 'http-req' }, function(txn)
  txn:done({ body = evaluate(txn.sf:req_body(), txn) })
end)
