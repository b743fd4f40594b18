-- Finds the listener of a Gateway's port that a request or a connection is for, and then its route.
--
-- Each action takes the port's scope, `@NAMESPACE/NAME:PORT`. In routes.map, `SCOPE=HOSTNAME|` gives
-- a listener's mode, and a route's key starts with `SCOPE:HOSTNAME:ROUTE-HOSTNAME|`.
-- The snippet `gateway-find-route` makes the first of these lookups itself, and must agree.

local routes = bowline.routes

--- The names that match a host, from the most specific: itself, its wildcards, and none.
---@param host string
---@return string[]
local function names_of(host)
  local names = host == "" and {} or { host }
  -- No name is longer, and each dot costs lookups.
  local dot = host:find(".", math.max(2, #host - 253), true)
  while dot do
    names[#names + 1] = "*" .. host:sub(dot)
    dot = host:find(".", dot + 1, true)
  end
  names[#names + 1] = ""
  return names
end

---@param scope string
---@param names string[]
---@return string|nil hostname, string|nil mode
local function listener_for(scope, names)
  for _, name in ipairs(names) do
    local mode = routes:lookup(scope .. "=" .. name .. "|")
    if mode then return name, mode end
  end
end

--- A client chooses its SNI freely, so one that could spell more of a key counts as none.
---@param sni string|nil
---@return string
local function server_name(sni) return (sni or ""):lower():match("^([%w._-]-)%.?$") or "" end

---@param txn TXN
---@param scope string
---@param listener string
---@param names string[]
local function route(txn, scope, listener, names)
  local hosts = {}
  for index, name in ipairs(names) do hosts[index] = scope .. ":" .. listener .. ":" .. name end
  bowline.route(txn, hosts)
end

core.register_action("gateway_request", { "http-req" }, function(txn, scope)
  local host = txn:get_var("txn.host")
  local names = names_of(host)
  local listener, mode = listener_for(scope, names)
  if not listener then return end
  if mode ~= "http" then
    -- A connection belongs to the listener that its SNI chose.
    local sni = server_name(txn.f:ssl_fc_sni())
    local is_elsewhere = sni ~= "" and sni ~= host and listener_for(scope, names_of(sni)) ~= listener
    if mode ~= "https" or is_elsewhere then return txn:set_var("txn.misdirected", true) end
  end
  route(txn, scope, listener, names)
end, 1)

--- The backend of the route that `bowline.route` found, by weight where it has several.
---@param txn TXN
---@return string|nil
local function backend_of(txn)
  local backend = (txn:get_var("txn.route") or ""):match("^[^|]+")
  if backend ~= "policy" then return backend ~= "unavailable" and backend or nil end
  local total, targets = 0, bowline.request(txn).rule.targets or {}
  for _, target in ipairs(targets) do total = total + target.weight end
  if total == 0 then return end
  local ticket = math.random(total)
  for _, target in ipairs(targets) do
    ticket = ticket - target.weight --[[@as integer]]
    if ticket <= 0 then return target.backend end
  end
end

-- Sets txn.mode to the listener's, and txn.backend if that is the mode which this frontend serves.
core.register_action("gateway_connection", { "tcp-req" }, function(txn, scope, served)
  local names = names_of(server_name(txn:get_var("txn.host")))
  local listener, mode = listener_for(scope, names)
  if not listener then return end
  txn:set_var("txn.mode", mode)
  if mode ~= served then return end
  txn:set_var("txn.path", "/")
  route(txn, scope, listener, names)
  local backend = backend_of(txn)
  if backend then txn:set_var("txn.backend", backend) end
end, 2)
