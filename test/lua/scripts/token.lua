-- Checks a token that was signed with HS256. The key is the argument of `lua-load`, or else in the environment.

local base64url = require('codecs.base64url')
local key = ... or os.getenv('TOKEN_KEY')

core.register_fetches('subject', function(txn)
  local signed, claims, signature = txn.sf:req_fhdr('authorization'):match('^Bearer ([^.]+%.([^.]+))%.(.+)')
  if not signed or txn.c:hmac(signed, 'sha256', txn.c:base64(key)) ~= base64url.decode(signature) then
    return 'nobody'
  end
  claims = base64url.decode(claims)
  return tonumber(claims:match('"exp":(%d+)')) > core.now().sec and claims:match('"sub":"(.-)"') or 'expired'
end)

core.register_converters('greet', function(name, greeting)
  return greeting .. ' ' .. name
end)
