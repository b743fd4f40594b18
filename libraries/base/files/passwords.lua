-- Basic authentication against the hashes of an htpasswd file.

local DIGITS = "./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
-- The bytes of the digest, in the groups and the order in which they are written.
local WRITTEN = { { 1, 7, 13 }, { 2, 8, 14 }, { 3, 9, 15 }, { 4, 10, 16 }, { 5, 11, 6 }, { 12 } }
-- Hashing takes time in proportion, and htpasswd accepts no more.
local MAX_PASSWORD = 255

--- Apache's variant of MD5-crypt, which crypt(3) does not know.
---@param txn TXN
---@param password string
---@param salt string
---@return string
local function apr1(txn, password, salt)
  local converters = txn.c
  local function md5(text) return converters:digest(text, "md5") end
  local text = password .. "$apr1$" .. salt .. md5(password .. salt .. password):rep(16):sub(1, #password)
  local length = #password
  while length > 0 do
    text, length = text .. (length & 1 == 1 and "\0" or password:sub(1, 1)), length >> 1
  end
  local digest = md5(text)
  for round = 0, 999 do
    local middle = (round % 3 > 0 and salt or "") .. (round % 7 > 0 and password or "")
    digest = md5(round & 1 == 1 and password .. middle .. digest or digest .. middle .. password)
  end
  local hash = "$apr1$" .. salt .. "$"
  for _, places in ipairs(WRITTEN) do
    local bits = 0
    for _, place in ipairs(places) do bits = bits << 8 | digest:byte(place) end
    for _ = 0, #places do
      hash, bits = hash .. DIGITS:sub((bits & 63) + 1, (bits & 63) + 1), bits >> 6
    end
  end
  return hash
end

--- Only a userlist reaches crypt(3). There a user is named after its hash, so that tenants' names never meet.
---@param txn TXN
---@param password string
---@param hash string
---@return boolean
local function crypt_accepts(txn, password, hash)
  local user, sent = txn.c:hex(txn.c:sha2(hash)):lower():sub(1, 16), bowline.header(txn, "authorization") or ""
  txn.http:req_set_header("authorization", "Basic " .. txn.c:base64(user .. ":" .. password))
  local accepted = bowline.is_true(txn.f:http_auth("passwords")) and txn.f:http_auth_user() == user
  txn.http:req_set_header("authorization", sent --[[@as string]])
  return accepted
end

---@param txn TXN
---@param password string
---@param hash string
---@return boolean
local function matches(txn, password, hash)
  local salt = hash:match("^%$apr1%$([^$]*)")
  if salt then return apr1(txn, password, salt) == hash end
  if hash:find("^{SHA}") then return "{SHA}" .. txn.c:base64(txn.c:sha1(password)) == hash end
  return crypt_accepts(txn, password, hash)
end

-- For each hash, a digest of the password that last matched it.
local successes = bowline.cached(function() return {} end)

---@param txn TXN
---@param basic table
---@return Refusal|nil
function bowline.check_password(txn, basic)
  local encoded = (bowline.header(txn, "authorization") or ""):match("^[Bb][Aa][Ss][Ii][Cc] +([%w+/=]+)$")
  local name, password = (encoded and txn.c:b64dec(encoded) or ""):match("^([^:]*):([^\0]*)$")
  for _, user in ipairs(name and #password <= MAX_PASSWORD and basic.users or {}) do
    if user[1] == name then
      local success, digest = successes(user[2]), assert(txn.c:sha2(bowline.salt .. password))
      if success.digest ~= digest and not matches(txn, password, user[2]) then break end
      success.digest = digest
      return nil
    end
  end
  local realm = basic.realm:gsub('["\\]', "\\%0")
  return { status = 401, headers = { ["www-authenticate"] = 'Basic realm="' .. realm .. '"' } }
end
