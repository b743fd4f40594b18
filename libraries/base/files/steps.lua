-- The settings that answer a request, or change it on its way.

local answer, edit_response, header, step = bowline.answer, bowline.edit_response, bowline.header, bowline.step

---@param txn TXN
---@return boolean
function bowline.is_grpc(txn) return (header(txn, "content-type") or ""):find("^application/grpc") ~= nil end

--- X-Forwarded-Proto is ours, or that of a trusted proxy which has already ended TLS.
---@param txn TXN
---@return string
function bowline.scheme(txn)
  return (bowline.is_true(txn.f:ssl_fc()) or header(txn, "x-forwarded-proto") == "https") and "https" or "http"
end

step(-1, "unlogged", function(request) request.txn:set_var("txn.unlogged", true) end)

step(0, "respond", function(request, status)
  -- A gRPC client reads its own status, and takes 500 for "unknown".
  if status == 500 and bowline.is_grpc(request.txn) then status = 503 end
  return answer(request, status)
end)

step(10, "response_headers", function(request, edits)
  table.insert(request.after, function()
    for _, pair in ipairs(edits.set or {}) do edit_response(request, "set", pair[1], pair[2]) end
    for _, pair in ipairs(edits.add or {}) do edit_response(request, "add", pair[1], pair[2]) end
    for _, name in ipairs(edits.remove or {}) do edit_response(request, "del", name) end
  end)
end)

---@param allowed string[]|nil
---@param origin string
---@return boolean
local function allows_origin(allowed, origin)
  for _, pattern in ipairs(allowed or {}) do
    local head, tail = pattern:match("^(.-)%*(.*)$")
    local middle = head and origin:sub(#head + 1, -#tail - 1)
    if pattern == "*" or pattern == origin then return true end
    if pattern:find("^~") and bowline.regex(pattern:sub(2)):exec(origin) then return true end
    if middle and head .. middle .. tail == origin and middle:find("^[%w.-]+$") then return true end
  end
  return false
end

-- Before any authentication, since a browser sends no credentials with a preflight.
step(40, "cors", function(request, cors)
  local txn = request.txn
  local origin, method = header(txn, "origin"), header(txn, "access-control-request-method")
  local is_preflight = (cors.literal or origin and method) and txn.f:method() == "OPTIONS"
  local granted = {}
  local is_open = cors.origins and cors.origins[1] == "*"
  if cors.literal and is_open or origin and allows_origin(cors.origins, origin) then
    -- With credentials a browser takes no `*`, so what was asked for is named.
    local function list(names, asked)
      return names and (names[1] == "*" and not cors.literal and asked or table.concat(names, ", "))
    end
    granted["allow-origin"] = is_open and (cors.literal or not cors.credentials) and "*" or origin
    granted["allow-credentials"] = cors.credentials and "true"
    granted["expose-headers"] = list(cors.expose)
    if is_preflight or cors.literal then
      granted["allow-methods"] = list(cors.methods, method)
      granted["allow-headers"] = list(cors.headers, header(txn, "access-control-request-headers"))
      granted["max-age"] = cors.max_age and tostring(cors.max_age)
    end
  end
  table.insert(request.after, function()
    edit_response(request, "del", "access-control-allow-origin")
    edit_response(request, "del", "access-control-allow-credentials")
    edit_response(request, "add", "vary", "Origin")
    for name, value in pairs(granted) do edit_response(request, "set", "access-control-" .. name, value) end
  end)
  return is_preflight and answer(request, 204) or nil
end)

--- The ways to make a new path, by the name of the edit. Each works on the path as it was sent.
---@type table<string, fun(request: Request, edit: any): string>
bowline.path_edits = {
  full = function(_, path) return path end,
  prefix = function(request, edit)
    local rest = request.uri:gsub("%?.*", "")
    -- Segments are counted as they were matched: an encoded slash is one, and several are one.
    local plain = rest:gsub("%%2[fF]", "///")
    local at = 1
    for _ = 1, edit.segments do at = plain:match("^/*[^/]*()", at) --[[@as integer]] end
    rest = rest:sub(at):gsub("^%%2[fF]", "/")
    local path = edit.with:gsub("/+$", "") .. rest
    return path:find("^/") and path or "/" .. path
  end,
}

--- The path and query after an edit; nil if the request would lead it out of its directory.
---@param request Request
---@param edit table|nil
---@return string|nil
function bowline.edited_target(request, edit)
  local kind, value = next(edit or {})
  if not kind or not value then return request.uri end
  local query = request.uri:match("%?.*") or ""
  if kind == "replace" then
    local path = bowline.replaced_path(request, value --[[@as string[][] ]])
    return path and path .. query
  end
  if kind ~= "computed" then return bowline.path_edits[kind](request, value) .. query end
  if value:find("%?$") then return bowline.expand_target(request, value:sub(1, -2)) end
  local target = bowline.expand_target(request, value --[[@as string]])
  return target and target .. (target:find("?", 1, true) and query:gsub("^%?", "&") or query)
end

local DEFAULT_PORTS = { http = 80, https = 443 }

---@param request Request
---@param scheme string
---@param to { host: string|nil, port: integer|nil }
---@return string
local function origin_of(request, scheme, to)
  local port = to.port and to.port ~= DEFAULT_PORTS[scheme] and ":" .. to.port or ""
  return scheme .. "://" .. (to.host or request.txn:get_var("txn.host")) .. port
end

---@param request Request
---@return boolean
local function is_acme(request)
  return request.txn:get_var("txn.path"):find("^/%.well%-known/acme%-challenge/") ~= nil
end

step(30, "force_https", function(request, to)
  if bowline.scheme(request.txn) == "https" or is_acme(request) then return end
  local target = to.drop_slash and request.uri:gsub("^([^?]+)/%f[?\0]", "%1") or request.uri
  return answer(request, to.status, { location = origin_of(request, "https", to) .. target })
end)

step(90, "redirect", function(request, to)
  if is_acme(request) then return not request.target and answer(request, 404) end
  if to.location then return answer(request, to.status, { location = bowline.expand_url(request, to.location) }) end
  local target = bowline.edited_target(request, to.path)
  if not target then return answer(request, 400) end
  local scheme = to.scheme or bowline.scheme(request.txn)
  return answer(request, to.status, { location = origin_of(request, scheme, to) .. target })
end)

step(110, "rewrite", function(request, to)
  local http, url = request.txn.http, to.path and to.path.computed or ""
  -- As in nginx, a rewrite to a whole URL is a redirect.
  if url:find("^https?://") or url:find("^%${scheme}://") then
    if is_acme(request) then return end
    local location = bowline.expand_url(request, (url:gsub("%?$", "")))
    local query = not url:find("%?$") and request.uri:match("%?(.+)")
    if query then location = location .. (location:find("?", 1, true) and "&" or "?") .. query end
    return answer(request, 302, { location = location })
  end
  if to.path then
    local target = bowline.edited_target(request, to.path)
    if not target then return answer(request, 400) end
    -- Left to `set-pathq`: Lua cannot remove a query without making an HTTP/2 request's URI absolute.
    request.txn:set_var("txn.rewritten", target)
  end
  if to.host then http:req_set_header("host", to.host) end
end)

step(120, "request_headers", function(request, edits)
  local http = request.txn.http
  for _, pair in ipairs(edits.set or {}) do http:req_set_header(pair[1], pair[2]) end
  for _, pair in ipairs(edits.add or {}) do http:req_add_header(pair[1], pair[2]) end
  for _, name in ipairs(edits.remove or {}) do http:req_del_header(name) end
end)

-- The backends' profiles read these variables.
step(130, "timeouts", function(request, timeouts)
  for name, milliseconds in pairs(timeouts) do request.txn:set_var("txn.timeout_" .. name, milliseconds) end
end)

-- A cookie's name is part of a backend, so every sticky backend uses this one, and the session is
-- copied into it. A session is the backend's tag, a dot, and the server's cookie: a keyed hash of its name.
local STICKY = "bowline-server"

---@param request Request
---@param affinity table
---@return string|nil tag, string|nil server
local function session(request, affinity)
  local read = affinity.header and header or bowline.cookie
  return (read(request.txn, affinity.name) or ""):match("^(%x+)%.(%x+)$")
end

---@param request Request
---@param backend string|nil
---@return string
local function tag_of(request, backend) return ("%x"):format(request.txn.c:crc32(backend or "-")) end

--- A session outweighs the targets' weights.
---@param request Request
---@return (fun(backend: string|nil): boolean)|nil
function bowline.preferred_backend(request)
  local affinity = request.rule.settings and request.rule.settings.affinity
  local tag = affinity and session(request, affinity)
  return tag and function(backend) return tag_of(request, backend) == tag end
end

step(140, "affinity", function(request, affinity)
  local _, server = session(request, affinity)
  local cookies = request.txn.http:req_get_headers().cookie
  if server then
    local others = cookies and "; " .. table.concat(cookies, "; ", 0, #cookies) or ""
    request.txn.http:req_set_header("cookie", STICKY .. "=" .. server .. others)
  end
  table.insert(request.after, function()
    local txn = request.txn
    if request.reply then return end
    local chosen = txn.c:hex(txn.c:sha2(bowline.salt .. txn.f:srv_name())):lower():sub(1, 16)
    if chosen == server then return end
    local value = tag_of(request, request.target.backend) .. "." .. chosen
    if affinity.header then return edit_response(request, "set", affinity.name, value) end
    edit_response(request, "add", "set-cookie", affinity.name .. "=" .. value .. affinity.attributes)
  end)
end)
