-- Lets the listed origins call us from a browser.

core.register_action('cors', { 'http-req' }, function(txn, methods, origins)
  local sent = txn.http:req_get_headers()['origin']
  for _, origin in ipairs(core.tokenize(origins, ',', true)) do
    if sent and sent[0] == origin then
      txn:set_priv({ origin = origin })
    end
  end
  if txn:get_priv() and txn.f:method() == 'OPTIONS' then
    local reply = txn:reply()
    reply:set_status(200, 'Go Ahead')
    reply:add_header('Access-Control-Allow-Methods', methods)
    txn:done(reply)
  end
end, 2)

core.register_action('cors', { 'http-res' }, function(txn)
  local allowed = txn:get_priv()
  if allowed then
    txn.http:res_set_header('Access-Control-Allow-Origin', allowed.origin)
    txn.http:res_add_header('Vary', 'Origin')
  end
end)
