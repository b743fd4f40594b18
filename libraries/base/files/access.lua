-- Who gets through: source ranges, and how they combine with authentication.

---@alias Refusal { status: integer, headers: table|nil }

--- The bytes of an address: four for IPv4, even where it is mapped into IPv6, and otherwise sixteen.
---@param text string
---@return string
local function bytes_of(text)
  local head, a, b, c, d = text:match("^(.-)(%d+)%.(%d+)%.(%d+)%.(%d+)$")
  if head then text = ("%s%02x%02x:%02x%02x"):format(head == "" and "::ffff:" or head, a, b, c, d) end
  local function packed(words)
    return (words:gsub(":?(%x+)", function(word) return string.pack(">I2", tonumber(word, 16) or 0) end))
  end
  local left, right = text:match("^(.-)::(.*)$")
  left, right = packed(left or text), packed(right or "")
  local bytes = left .. ("\0"):rep(16 - #left - #right) .. right
  return bytes:match("^\0\0\0\0\0\0\0\0\0\0\255\255(....)$") or bytes
end

---@param bytes string
---@param bits integer
---@return string
local function network(bytes, bits)
  local whole = bits // 8
  return #bytes .. ":" .. bytes:sub(1, whole) .. ((bytes:byte(whole + 1) or 0) >> (8 - bits % 8))
end

-- For each list of ranges, its networks by prefix length.
local indexes = setmetatable({}, { __mode = "k" })

--- Whether the client's address is in one of the ranges.
---@param txn TXN
---@param ranges string[]|nil
---@return boolean
function bowline.comes_from(txn, ranges)
  if not ranges then return false end
  local index = indexes[ranges]
  if not index then
    index = {}
    for _, range in ipairs(ranges) do
      local address, length = range:match("^(.+)/(%d+)$") ---@cast address string
      local bytes, bits = bytes_of(address), math.tointeger(length) or 128
      if #bytes == 4 and address:find(":") then bits = bits - 96 end
      index[bits] = index[bits] or {}
      index[bits][network(bytes, bits)] = true
    end
    indexes[ranges] = index
  end
  local source = bytes_of(txn.f:src())
  for bits, networks in pairs(index) do
    if networks[network(source, bits)] then return true end
  end
  return false
end

--- Removes a header that a backend trusts, also where it has `_` for `-`: CGI reads both as one.
---@param txn TXN
---@param names string[]
function bowline.drop_headers(txn, names)
  local dropped = {}
  for _, name in ipairs(names) do dropped[name:lower():gsub("_", "-")] = true end
  for name in pairs(txn.http:req_get_headers()) do
    if dropped[name:gsub("_", "-")] then txn.http:req_del_header(name) end
  end
end

---@type Refusal
local FORBIDDEN = { status = 403 }

---@param request Request
---@param access table
---@return Refusal|nil refusal, Headers|nil granted What the authentication server answered
local function judge(request, access)
  if bowline.comes_from(request.txn, access.denied) then return FORBIDDEN end
  local refusal
  if access.allowed then
    refusal = not bowline.comes_from(request.txn, access.allowed) and FORBIDDEN or nil
    if (refusal == nil) == (access.any == true) then return refusal end
  end
  if access.basic then
    refusal = bowline.check_password(request.txn, access.basic)
    if (refusal == nil) == (access.any == true) then return refusal end
  end
  if not access.external then return refusal end
  local verdict, granted = bowline.ask_server(request, access.external)
  -- A password would still do, so the client is asked for one.
  if verdict and verdict.status == 403 and refusal then return refusal end
  return verdict, granted
end

-- These describe the answer itself, so no wildcard stands for them.
local OF_THE_ANSWER = " connection date host keep-alive server set-cookie te trailer transfer-encoding upgrade "

---@param names string[]
---@param granted Headers|nil
---@return string[]
local function without_wildcards(names, granted)
  local found, seen = {}, {}
  local function add(name)
    if not seen[name] then found[#found + 1], seen[name] = name, true end
  end
  for _, name in ipairs(names) do
    local head, tail = name:match("^(.-)%*(.*)$")
    if not head then add(name) end
    for given in pairs(head and granted or {}) do
      local is_own = given:find("^content%-") or OF_THE_ANSWER:find(" " .. given .. " ", 1, true)
      if not is_own and head .. given:sub(#head + 1, -#tail - 1) .. tail == given then add(given) end
    end
  end
  return found
end

bowline.step(70, "access", function(request, access)
  local refusal, granted = judge(request, access)
  if refusal then return bowline.answer(request, refusal.status, refusal.headers) end
  local copy = access.external and access.external.copy
  if not copy then return end
  copy = without_wildcards(copy, granted)
  bowline.drop_headers(request.txn, copy)
  for _, name in ipairs(copy) do
    local lines = granted and granted[name:lower()] or {}
    for index = 0, lines[0] and #lines or -1 do request.txn.http:req_add_header(name, lines[index]) end
  end
end)
