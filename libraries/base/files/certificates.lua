-- Client certificates. The ssl library notes in `sess` variables what each handshake showed; without
-- it, none is set and every client is refused.

local answer = bowline.answer

local HEADERS = { "ssl-client-cert", "ssl-client-issuer-dn", "ssl-client-subject-dn", "ssl-client-verify" }

---@param text string
---@param pattern string
---@return string
local function encoded(text, pattern)
  return (text:gsub(pattern, function(character) return ("%%%02X"):format(character:byte()) end))
end

---@param txn TXN
---@return string
local function pem_of(txn)
  local lines = txn.c:base64(txn.f:ssl_c_der()):gsub(("."):rep(64), "%0\n"):gsub("\n$", "")
  return "-----BEGIN CERTIFICATE-----\n" .. lines .. "\n-----END CERTIFICATE-----\n"
end

bowline.step(50, "client_certificate", function(request, wanted)
  local txn = request.txn
  local function refuse(status)
    if wanted.error_page then return answer(request, 302, { location = wanted.error_page }) end
    return answer(request, status)
  end
  if not bowline.is_true(txn.f:ssl_fc()) then return refuse(403) end
  -- The SNI chose the CA. On 421 a browser tries again with a connection of its own.
  if (txn.f:ssl_fc_sni() or ""):lower() ~= txn:get_var("txn.host") or txn:get_var("sess.client_ca") ~= wanted.ca then
    return answer(request, 421)
  end
  local is_present, is_verified = txn:get_var("sess.client") ~= nil, txn:get_var("sess.client_verified") ~= nil
  if not (is_verified or wanted.unverified or wanted.optional and not is_present) then return refuse(400) end
  local subject, issuer = txn:get_var("sess.client_subject") or "", txn:get_var("sess.client_issuer") or ""
  if wanted.subject and not (is_present and bowline.regex(wanted.subject):exec(subject)) then
    return answer(request, 403)
  end

  bowline.drop_headers(txn, HEADERS)
  txn.http:req_set_header("ssl-client-verify", is_verified and "SUCCESS" or is_present and "FAILED" or "NONE")
  if not is_present then return end
  txn.http:req_set_header("ssl-client-subject-dn", encoded(subject, "%c"))
  txn.http:req_set_header("ssl-client-issuer-dn", encoded(issuer, "%c"))
  if wanted.pass then txn.http:req_set_header("ssl-client-cert", encoded(pem_of(txn), "[^%w._~-]")) end
end)
