-- Requests that HAProxy makes itself. They go through the frontend `relay`, which hands each to the
-- backend that it names, so they are balanced, retried and encrypted like any other.

local SOCKET = "unix@relay.sock"
local HOP_BY_HOP = { "connection", "content-length", "expect", "te", "transfer-encoding", "upgrade" }

---@alias Headers table<string, string[]> Each header's lines, counted from 0 as HAProxy does

--- Sends a request, and gives the reply's status and headers; nothing if none came in time.
---@param backend string
---@param request { method: string, target: string, headers: Headers, body: string|nil, seconds: number }
---@return integer|nil status, Headers|nil headers
function bowline.relay(backend, request)
  local headers, lines = {}, { request.method .. " " .. request.target .. " HTTP/1.1" }
  for name, values in pairs(request.headers) do headers[name] = values end
  for _, name in ipairs(HOP_BY_HOP) do headers[name] = nil end
  headers["x-bowline-relay"], headers.connection = { [0] = backend }, { [0] = "close" }
  headers["content-length"] = request.body and { [0] = #request.body }
  for name, values in pairs(headers) do
    for index = 0, #values do lines[#lines + 1] = name .. ": " .. values[index] end
  end

  local socket = core.tcp()
  socket:settimeout(request.seconds)
  local status, replied = nil, {}
  if socket:connect(SOCKET) and socket:send(table.concat(lines, "\r\n") .. "\r\n\r\n" .. (request.body or "")) then
    status = tonumber((socket:receive("*l") or ""):match("^HTTP/%S+ (%d+)")) --[[@as integer|nil]]
  end
  while status do
    local line = socket:receive("*l")
    if line == "" then break end
    local name, value = (line or ""):match("^([^:]+):%s*(.*)$")
    if not name then
      status = nil
    elseif replied[name] then
      table.insert(replied[name], value)
    else
      replied[name] = { [0] = value }
    end
  end
  socket:close()
  return status, replied
end

local MIRROR_SECONDS = 10
-- Below what fills the buffer, so that a chunked body is never taken for whole when it is not.
local MAX_BODY = 8192
local MAX_MIRRORS = 512
local mirrors_under_way = 0

bowline.step(150, "mirrors", function(request, mirrors)
  request.mirrors = request.mirrors or {}
  for _, mirror in ipairs(mirrors) do
    if math.random() < mirror.share then
      table.insert(request.mirrors, mirror.backend)
      request.txn:set_var("txn.mirror", true)
    end
  end
end)

-- Runs once the body is in. A request with a large one is not mirrored.
core.register_action("mirror", { "http-req" }, function(txn)
  local body = txn.f:req_body() or ""
  if #body ~= (txn.f:req_body_size() or 0) or #body > MAX_BODY then return end
  local copy = {
    method = txn.f:method(),
    target = txn.f:pathq(),
    headers = txn.http:req_get_headers(),
    body = #body > 0 and body or nil,
    seconds = MIRROR_SECONDS,
  }
  for _, backend in ipairs(bowline.request(txn).mirrors or {}) do
    if mirrors_under_way < MAX_MIRRORS then
      mirrors_under_way = mirrors_under_way + 1
      core.register_task(function()
        pcall(bowline.relay, backend, copy)
        mirrors_under_way = mirrors_under_way - 1
      end)
    end
  end
end)
