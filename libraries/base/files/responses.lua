-- Settings that replace a response, or rewrite what its headers say.

local step = bowline.step

local PAGE_SECONDS = 10
-- With its headers, a page has to fit one of HAProxy's buffers.
local MAX_PAGE = 14336
local PAGE_HEADERS = { "cache-control", "content-encoding", "content-language", "content-type", "location" }

--- The request for an error page, with the headers that ingress-nginx sends.
---@param request Request
---@return table
local function page_request(request)
  local headers = request.txn.http:req_get_headers()
  local namespace, name = request.rule.name:match("^([^/]*)/?(.*)$")
  local service, port = (request.target and request.target.backend or ""):match("^[^_]*_([^_]*)_([^_]*)")
  headers["x-format"] = headers.accept
  for header, value in pairs({
    ["x-original-uri"] = request.uri,
    ["x-namespace"] = namespace,
    ["x-ingress-name"] = name,
    ["x-service-name"] = service or "",
    ["x-service-port"] = port or "",
  }) do
    headers[header] = { [0] = value }
  end
  return { method = "GET", target = "/", headers = headers, seconds = PAGE_SECONDS, max_reply = MAX_PAGE }
end

--- Replaces the response with its error page. If none comes, the response stays.
---@param request Request
---@param fallback table
---@param asking table
local function replace_with_page(request, fallback, asking)
  local status = request.reply and request.reply.status or request.txn.f:status()
  for _, listed in ipairs(fallback.statuses) do
    if listed == status then
      asking.headers["x-code"] = { [0] = status }
      local own, headers, body = bowline.relay(fallback.backend, asking)
      if not own or not body then return end
      local kept = request.reply and request.reply.headers
        or { ["www-authenticate"] = { (request.txn.f:res_fhdr("www-authenticate")) } }
      for _, name in ipairs(PAGE_HEADERS) do kept[name] = headers[name] and { headers[name][0] } or kept[name] end
      request.reply = { status = own --[[@as integer]], headers = kept, body = body }
      return
    end
  end
end

-- Before the guards, so that their refusals get pages too.
step(5, "fallback", function(request, fallback)
  local function has_server(backend) return (backend and request.txn.c:nbsrv(backend) or 0) > 0 end
  if not has_server(fallback.backend) then return end
  if fallback.statuses then
    local asking = page_request(request)
    table.insert(request.after, function() replace_with_page(request, fallback, asking) end)
  end
  if request.target and not has_server(request.target.backend) then
    request.target = { backend = fallback.backend, settings = request.target.settings }
  end
end)

---@param text string
---@param from string
---@param to string
---@return string|nil
local function replace_start(text, from, to) return text:sub(1, #from) == from and to .. text:sub(#from + 1) or nil end

---@param cookie string
---@param edits table
---@return string
local function edited_cookie(cookie, edits)
  local domain, path = edits.cookie_domain, edits.cookie_path
  return (cookie:gsub("(;%s*)(%a+)=([^;]*)", function(separator, name, value)
    local new
    if domain and name:lower() == "domain" then
      new = value:lower():match("^%.?(.*)") == domain[1]:lower():match("^%.?(.*)") and domain[2]
    elseif path and name:lower() == "path" then
      new = replace_start(value, path[1], path[2])
    end
    return new and separator .. name .. "=" .. new
  end))
end

-- Before all that adds cookies of HAProxy's own.
step(4, "response_edits", function(request, edits)
  local from = edits.location and bowline.expand_url(request, edits.location[1])
  local to = edits.location and bowline.expand_url(request, edits.location[2])
  table.insert(request.after, function()
    if request.reply then return end
    local http = request.txn.http
    local headers = http:res_get_headers()
    local location = from and to and headers.location and replace_start(headers.location[0], from, to)
    if location then http:res_set_header("location", location) end
    local cookies = (edits.cookie_domain or edits.cookie_path) and headers["set-cookie"]
    if not cookies then return end
    http:res_del_header("set-cookie")
    for index = 0, #cookies do http:res_add_header("set-cookie", edited_cookie(cookies[index], edits)) end
  end)
end)
