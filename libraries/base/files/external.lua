-- Authentication by another server, which is asked about each request.

local expand = bowline.expand

local SECONDS = 60
local CACHED = 1024

-- What the client asked for, under the names that ingress-nginx uses.
local ABOUT = {
  ["x-auth-request-redirect"] = "${request_uri}",
  ["x-original-method"] = "${request_method}",
  ["x-original-uri"] = "${request_uri}",
  ["x-original-url"] = "${scheme}://${http_host}${request_uri}",
  ["x-scheme"] = "${scheme}",
  ["x-sent-from"] = "bowline",
}

--- What serves a target on the request's own host, and the target as that gets it. The relay skips
--- guards, so a route that has one serves nothing here: it may well be the route that is asking.
---@param request Request
---@param target string
---@return string|nil backend, string|nil target
local function own_backend(request, target)
  local txn = request.txn
  local entry, rule, groups = bowline.lookup(txn, bowline.hosts_of(txn), (target:gsub("%?.*", "")))
  if not rule then return entry and entry:match("^[^|]+"), target end
  local settings = rule.settings or {}
  if settings.access or settings.respond or settings.redirect then return end
  local inner = { txn = txn, rule = rule, groups = groups, uri = target, authority = request.authority, after = {} }
  for _, candidate in ipairs(rule.targets or {}) do
    if not candidate.when and candidate.weight > 0 and not (candidate.settings or {}).access then
      return candidate.backend, bowline.edited_target(inner, settings.rewrite and settings.rewrite.path)
    end
  end
end

---@param request Request
---@param external table
---@param target string|nil
---@return integer|nil status, Headers|nil headers, string|nil body
local function ask(request, external, target)
  local backend, headers = external.backend, request.txn.http:req_get_headers()
  if target and not backend then backend, target = own_backend(request, target) end
  if not backend or not target then return end
  for name, text in pairs(ABOUT) do headers[name] = { [0] = expand(request, text) } end
  headers.host = { [0] = expand(request, external.host) }
  for _, pair in ipairs(external.headers or {}) do
    local value = expand(request, pair[2])
    headers[pair[1]] = value ~= "" and { [0] = value } or nil
  end
  local method = external.method or "GET"
  local body = (method == "POST" or method == "PUT") and "" or nil
  local asking = { method = method, target = target, headers = headers, body = body, seconds = SECONDS }
  local status, replied = bowline.relay(backend, asking)
  return status, replied
end

-- A cache belongs to one rule of one policy, and goes with it.
---@type table<table, table|nil>
local caches = setmetatable({}, { __mode = "k" })

---@param request Request
---@param external table
---@return integer|nil status, Headers|nil headers, string|nil body
local function ask_or_recall(request, external)
  local txn, target = request.txn, bowline.expand_target(request, external.target)
  if not external.cache_key or not target then return ask(request, external, target) end
  local key = table.concat({ txn:get_var("txn.host"), target, expand(request, external.cache_key) }, "\n")
  local known = caches[external] and caches[external].answers[key] --[[@as table|nil]]
  if known and known.expires > core.now().sec then return known.status, known.headers end
  local status, headers = ask(request, external, target)
  for _, pair in ipairs(external.cache_for or {}) do
    -- A cookie is for one client.
    if pair[1] == status and not headers["set-cookie"] then
      if not caches[external] or caches[external].count >= CACHED then
        caches[external] = { answers = {}, count = 0 }
      end
      local cache = caches[external]
      cache.answers[key] = { status = status, headers = headers, expires = core.now().sec + pair[2] }
      cache.count = cache.count + 1
    end
  end
  return status, headers
end

---@param request Request
---@param external table
---@return Refusal|nil refusal, Headers|nil granted
function bowline.ask_server(request, external)
  local status, headers = ask_or_recall(request, external)
  if not status then return { status = 500 } end
  local passes = status // 100 == 2
  if not passes and status ~= 401 and status ~= 403 then return { status = 500 } end
  local cookies, challenges = headers["set-cookie"], headers["www-authenticate"]
  if cookies then
    table.insert(request.after, function()
      local final = request.reply and request.reply.status or request.txn.f:status()
      if passes and final >= 400 and not external.always_set_cookie then return end
      for index = 0, #cookies do bowline.edit_response(request, "add", "set-cookie", cookies[index]) end
    end)
  end
  if passes then return nil, headers end
  if status == 401 and external.sign_in then
    return { status = 302, headers = { location = bowline.expand_url(request, external.sign_in) } }
  end
  local challenge = challenges and table.concat(challenges, ", ", 0, #challenges)
  return { status = status --[[@as integer]], headers = { ["www-authenticate"] = challenge } }
end
