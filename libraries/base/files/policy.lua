-- Carries out a route's policy: finds the rule for a request, then runs a step for each setting.
--
-- txn.route reads "policy|…" until every step has passed. No backend has that name, so any error
-- here ends in 503.

---@class Request
---@field txn TXN
---@field rule table
---@field target table|nil
---@field groups table|nil What the rule's path pattern captured, from 2 on, and its `subject`
---@field uri string The path and query, before any step
---@field authority string The Host header, before any step
---@field within_limits boolean|nil
---@field after fun(request: Request)[] Runs on the response
---@field reply { status: integer, headers: table<string, string[]>, body: string|nil }|nil A step's answer
---@field mirrors table[]|nil Where copies go

---@alias Step fun(request: Request, value: any): boolean|nil True when it has answered

local routes, policies = bowline.routes, bowline.policies

-- Policies are named by their content, so a cached one is never stale.
local CACHED = 4096

--- Remembers the results of a function of one string, up to a limit.
---@generic T
---@param compute fun(key: string): T
---@return fun(key: string): T
function bowline.cached(compute)
  local cache, count = {}, 0
  return function(key)
    local value = cache[key]
    if value == nil then
      if count >= CACHED then cache, count = {}, 0 end
      value = compute(key)
      cache[key], count = value, count + 1
    end
    return value
  end
end

---@param hex string
---@return string
local function byte_of(hex) return string.char(tonumber(hex, 16) --[[@as integer]]) end

--- Reads the JSON that the controller writes: no spaces, no nulls, and only \u00XX escapes.
---@param text string
---@param at integer
---@return any value, integer next
local function decode(text, at)
  local first = text:sub(at, at)
  if first == '"' then
    local body, after = text:match('^"([^"]*)"()', at) ---@cast body string
    return (body:gsub("\\u00(%x%x)", byte_of)), after --[[@as integer]]
  elseif first ~= "{" and first ~= "[" then
    local word, after = text:match("^([%w.+-]+)()", at)
    return tonumber(word) or word == "true", after --[[@as integer]]
  end
  local members = {}
  if text:find("^.[]}]", at) then return members, at + 2 end
  repeat
    local key = #members + 1
    if first == "{" then key, at = decode(text, at + 1) end
    members[key], at = decode(text, at + 1)
  until text:sub(at, at) ~= ","
  return members, at + 1
end

local policy_named = bowline.cached(function(name)
  local id, count = name:match("(%x+)|(%d+)")
  local parts = {}
  for part = 1, tonumber(count) do
    parts[part] = assert(policies:lookup(id .. "." .. part), "a policy is missing")
  end
  return (decode(table.concat(parts), 1))
end)

-- Tenants' regular expressions, with a bound on the work of each.
-- HAProxy reports a search that gave up as one that found nothing, which would let a request slip
-- past a guarded path. So both answers have to be proved, and a request with neither gets 503.
local LIMIT = "(*LIMIT_MATCH=100000)"

---@class Pattern
---@field absent Regex
---@field present Regex
local Pattern = {}
Pattern.__index = Pattern

---@param subject string
---@return boolean matches, table groups
function Pattern:match(subject)
  if self.absent:exec(subject) then return false, {} end
  local matches, groups = self.present:match(subject)
  assert(matches, "a pattern takes too much work")
  return matches, groups
end

---@param subject string
---@return boolean
function Pattern:exec(subject) return (self:match(subject)) end

--- Anchored, since the limit counts afresh at each place where a search starts.
---@param pattern string
---@return Regex
local function compile(pattern)
  local compiled, regex = Regex.new(LIMIT .. "^" .. pattern, true)
  assert(compiled, "a pattern does not compile")
  return regex
end

bowline.regex = bowline.cached(function(pattern)
  local absent, present = "(?![\\s\\S]*?(?:" .. pattern .. "))", "[\\s\\S]*?\\K(?:" .. pattern .. ")"
  return setmetatable({ absent = compile(absent), present = compile(present) }, Pattern)
end)

---@param text string
---@return string
function bowline.unescape(text) return (text:gsub("%%(%x%x)", byte_of)) end

--- HAProxy 3.0 hands a boolean to Lua as a number.
---@param sample any
---@return boolean
function bowline.is_true(sample) return sample == true or sample == 1 end

--- Every line of a request header, joined; nil if there is none.
---@param txn TXN
---@param name string
---@return string|nil
function bowline.header(txn, name)
  local lines = txn.http:req_get_headers()[name]
  return lines and table.concat(lines, ",", 0, #lines)
end

---@param txn TXN
---@param name string
---@return string|nil
function bowline.parameter(txn, name)
  for key, value in (txn.f:query() or ""):gmatch("([^&=]+)=?([^&]*)") do
    if bowline.unescape(key) == name then return bowline.unescape((value:gsub("+", " "))) end
  end
end

---@param txn TXN
---@param name string
---@return string|nil
function bowline.cookie(txn, name)
  local lines = txn.http:req_get_headers().cookie
  for key, value in (lines and table.concat(lines, ";", 0, #lines) or ""):gmatch("([^;=%s]+)=([^;]*)") do
    if key == name then return value end
  end
end

local SOURCES = { headers = bowline.header, query = bowline.parameter, cookies = bowline.cookie }

--- Whether a `when` holds. For a path pattern, it also gives the groups.
---@param txn TXN
---@param when table|nil
---@param path string|nil In place of the request's
---@return boolean holds, string[]|nil groups
local function holds(txn, when, path)
  if not when then return true end
  if when.method and when.method ~= txn.f:method() then return false end
  for field, read in pairs(SOURCES) do
    for _, condition in ipairs(when[field] or {}) do
      local value = read(txn, condition.name)
      if not value then return false end
      if condition.regex then
        if not bowline.regex(condition.value):exec(value) then return false end
      elseif value ~= condition.value then
        return false
      end
    end
  end
  if not when.path then return true end
  local subject = bowline.unescape(path or txn:get_var("txn.path"))
  local matches, groups = bowline.regex(when.path):match(subject)
  if matches then groups.subject = subject end
  return matches, groups
end

--- The first rule that holds: of the longest key first, under each host in turn.
---@param txn TXN
---@param hosts string[] What stands before the `|` of a key
---@param path string
---@return string|nil entry, table|nil rule, table|nil groups An entry with no rule names its backend
function bowline.lookup(txn, hosts, path)
  for _, host in ipairs(hosts) do
    local subject = host .. "|" .. path .. "/?"
    local entry = routes:lookup(subject)
    while entry do
      local policy, key_length = entry:match("^policy|[^|]*|(%x+|%d+)|(%d+)$")
      if not policy then return entry end
      for _, rule in ipairs(policy_named(policy)) do
        local matches, groups = holds(txn, rule.when, path)
        if matches then return entry, rule, groups end
      end
      entry = routes:lookup(subject:sub(1, tonumber(key_length) --[[@as integer]] - 1))
    end
  end
end

--- Sets txn.route from the rule for the request's path.
---@param txn TXN
---@param hosts string[]
function bowline.route(txn, hosts)
  txn:set_var("txn.route", "policy|")
  local entry, rule, groups = bowline.lookup(txn, hosts, txn:get_var("txn.path"))
  if not entry then return txn:unset_var("txn.route") end
  if not rule then return txn:set_var("txn.route", entry) end
  txn:set_priv({ rule = rule, groups = groups, after = {} })
  local settings = rule.settings or {}
  if settings.allow_http then txn:set_var("txn.allow_http", true) end
  if settings.limits then txn:set_var("txn.limit_scope", settings.limits.scope) end
  txn:set_var("txn.route", "policy|" .. rule.name)
end

--- The request's host, its wildcard, and any host.
---@param txn TXN
---@return string[]
function bowline.hosts_of(txn)
  local host = txn:get_var("txn.host")
  return { host, (host:gsub("^[^.]+", "*")), "" }
end

---@type { order: number, field: string, run: Step }[]
local steps = {}
---@type table<string, boolean|nil>
local known = { allow_http = true }

--- Registers what a setting does. Steps run in order: below 100 they guard or answer, and from 100
--- they change a request that is going to a backend.
---@param order number
---@param field string
---@param run Step
function bowline.step(order, field, run)
  known[field] = true
  steps[#steps + 1] = { order = order, field = field, run = run }
  table.sort(steps, function(a, b) return a.order < b.order end)
end

--- Answers the request here. The result is for a step to return.
---@param request Request
---@param status integer
---@param headers table<string, string>|nil
---@return boolean
function bowline.answer(request, status, headers)
  request.reply = { status = status, headers = {} }
  for name, value in pairs(headers or {}) do request.reply.headers[name] = { value } end
  return true
end

--- Edits the response's headers, be it a backend's or one from `bowline.answer`.
---@param request Request
---@param action "set"|"add"|"del"
---@param name string
---@param value string|nil
function bowline.edit_response(request, action, name, value)
  if not request.reply then
    local http = request.txn.http
    if action == "del" then return http:res_del_header(name) end
    return http["res_" .. action .. "_header"](http, name, value)
  end
  local values = action == "add" and request.reply.headers[name:lower()] or {}
  values[#values + 1] = value
  request.reply.headers[name:lower()] = values
end

---@param request Request
---@param settings table|nil
local function run_steps(request, settings)
  if not settings or request.reply then return end
  for field in pairs(settings) do assert(known[field], "no library carries out " .. field) end
  for _, step in ipairs(steps) do
    local value = settings[step.field]
    if value ~= nil and step.run(request, value) then return end
  end
end

---@param request Request
---@return table|nil
local function choose_target(request)
  local total, targets = 0, request.rule.targets or {}
  for _, target in ipairs(targets) do
    if not target.when then
      total = total + target.weight
    elseif holds(request.txn, target.when) then
      return target
    end
  end
  local wanted = bowline.preferred_backend and bowline.preferred_backend(request)
  local chosen, ticket = nil, total > 0 and math.random(total) or 0
  for _, target in ipairs(targets) do
    if not target.when and target.weight > 0 then
      if wanted and wanted(target.backend) then return target end
      ticket = ticket - target.weight --[[@as integer]]
      chosen = chosen or ticket <= 0 and target or nil
    end
  end
  return chosen
end

--- The state of a request that has a rule, for actions that run later.
---@param txn TXN
---@return Request
function bowline.request(txn)
  local request = txn:get_priv()
  request.txn = txn
  return request
end

---@param request Request
local function finish(request)
  for _, edit in ipairs(request.after) do edit(request) end
end

core.register_action("find_rule", { "http-req" }, function(txn) bowline.route(txn, bowline.hosts_of(txn)) end)

core.register_action("apply_rule", { "http-req" }, function(txn)
  local request = bowline.request(txn)
  request.uri, request.authority = txn.f:pathq(), txn.f:req_fhdr("host") or ""
  -- Chosen on the request as it came, before any step edits it.
  request.target = choose_target(request)
  run_steps(request, request.rule.settings)
  run_steps(request, request.target and request.target.settings)
  if request.reply then
    finish(request)
    return txn:done(request.reply)
  end
  if #request.after > 0 then txn:set_var("txn.edit_response", true) end
  local backend = request.target and request.target.backend or "unavailable"
  txn:set_var("txn.route", backend .. "|" .. request.rule.name)
end)

core.register_action("edit_response", { "http-res" }, function(txn)
  local request = bowline.request(txn)
  finish(request)
  if request.reply then txn:done(request.reply) end
end)
