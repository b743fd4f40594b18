-- Text in which `${NAME}` is a part of the request, and the settings that are made of it.

local step = bowline.step

---@param character string
---@return string
local function escaped(character) return ("%%%02X"):format(character:byte()) end

-- HAProxy lists groups only up to the first that took no part, so this sets all nine beforehand.
local ALL_GROUPS = "^(?|(?(9)(?!))()()()()()()()()()|(?(9)(?:%s)|(?!))){2}"

---@param request Request
---@param number integer
---@return string|nil
local function group(request, number)
  if not request.groups then return end
  if not request.groups[number + 1] then
    local pattern = ALL_GROUPS:format(request.rule.when.path)
    request.groups = select(2, bowline.regex(pattern):match(request.groups.subject))
    request.groups = setmetatable(request.groups, { __index = function() return "" end })
  end
  return request.groups[number + 1]
end

--- The variables that are already written as a URL has them.
---@type table<string, (fun(request: Request): string|nil)|nil>
local VARIABLES = {
  args = function(request) return request.uri:match("%?(.*)") end,
  escaped_request_uri = function(request) return (request.uri:gsub("[^%w._~-]", escaped)) end,
  host = function(request) return request.txn:get_var("txn.host") end,
  http_host = function(request) return request.authority end,
  is_args = function(request) return request.uri:find("%?.") and "?" or "" end,
  remote_addr = function(request) return (request.txn.f:src():gsub("^::ffff:(%d+%.)", "%1")) end,
  request_method = function(request) return request.txn.f:method() end,
  request_uri = function(request) return request.uri end,
  scheme = function(request) return bowline.scheme(request.txn) end,
  uri = function(request) return request.txn:get_var("txn.path") end,
}

---@param request Request
---@param name string
---@return string|nil value, boolean|nil is_encoded
local function variable(request, name)
  local read = VARIABLES[name]
  if read then return read(request), true end
  local kind, rest = name:match("^(%l+)_(.+)$")
  if not rest then return group(request, assert(math.tointeger(name), "an unknown variable")) end
  if kind == "http" then return bowline.header(request.txn, (rest:gsub("_", "-"))) end
  if kind == "arg" then
    for key, value in (request.uri:match("%?(.*)") or ""):gmatch("([^&=]+)=?([^&]*)") do
      if key:lower() == rest then return value, true end
    end
  elseif kind == "cookie" then
    local lines = request.txn.http:req_get_headers().cookie
    for key, value in (lines and table.concat(lines, ";", 0, #lines) or ""):gmatch("([^;=%s]+)=([^;]*)") do
      if key:lower() == rest then return value end
    end
  end
end

--- The text as a header's value.
---@param request Request
---@param text string
---@return string
function bowline.expand(request, text)
  return (text:gsub("%${([%w_]+)}", function(name) return ((variable(request, name) or ""):gsub("%c", escaped)) end))
end

--- The text as a URL or a part of one. What was decoded is encoded again, and so adds no query or parameter.
---@param request Request
---@param text string
---@return string
function bowline.expand_url(request, text)
  local query = text:find("?", 1, true) or #text
  local url = text:gsub("()%${([%w_]+)}", function(at, name)
    local value, is_encoded = variable(request, name)
    if is_encoded then return ((value or ""):gsub("#", escaped)) end
    return ((value or ""):gsub(at > query and "[^%w._~/:@,-]" or "[^%w._~/:@,;=&+!$'()*-]", escaped))
  end)
  -- Two slashes would make a host of the first segment.
  if text:find("^/[^/]") then url = url:gsub("^/+", "/") end
  return (url:gsub("[^!-~]", escaped))
end

--- The text as the path and query of a request; nil if it would climb out of its directory.
---@param request Request
---@param text string
---@return string|nil
function bowline.expand_target(request, text)
  local target = bowline.expand_url(request, text):gsub("^/?", "/", 1)
  if not (bowline.unescape((target:gsub("%?.*", ""))) .. "/"):find("/../", 1, true) then return target end
end

--- The path after each pattern that is found has replaced it; nil if it would climb out of its directory.
---@param request Request
---@param edits string[][]
---@return string|nil
function bowline.replaced_path(request, edits)
  local path = request.uri:match("^[^?]*") or ""
  for _, edit in ipairs(edits) do
    local matches, groups = bowline.regex(ALL_GROUPS:format(".*?(?:" .. edit[1] .. ")")):match(path)
    if matches then path = (edit[2] or ""):gsub("\\(%d)", function(n) return groups[tonumber(n) + 1] or "" end) end
  end
  path = path:gsub("^/?", "/", 1)
  if not (bowline.unescape(path) .. "/"):find("/../", 1, true) then return path end
end

step(125, "computed_headers", function(request, headers)
  for _, pair in ipairs(headers) do
    local name, value = pair[1], bowline.expand(request, pair[2])
    if value ~= "" then
      request.txn.http:req_set_header(name, value)
    elseif name ~= "host" then
      request.txn.http:req_del_header(name)
    end
  end
end)

step(135, "hash", function(request, text) request.txn:set_var("txn.hash", bowline.expand(request, text)) end)
