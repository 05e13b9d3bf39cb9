local ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_'

local function decode(text)
  local bytes, bits, count = {}, 0, 0
  for letter in text:gmatch('.') do
    bits, count = bits << 6 | ALPHABET:find(letter, 1, true) - 1, count + 6
    if count >= 8 then
      count = count - 8
      bytes[#bytes + 1] = string.char(bits >> count & 255)
    end
  end
  return table.concat(bytes)
end

return { decode = decode }
