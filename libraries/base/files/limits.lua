-- Limits on a client's rate, its open requests, and the size of a body.
--
-- A rate is a leaky bucket, kept in the stick table `limits` as the time at which it will be empty.
-- Lua cannot write there, so `count_request` leaves the new times in variables for the next rules.

-- A table's field has 32 bits, so these ticks go round in twelve hours. Entries expire long before.
local TICKS_PER_SECOND = 100000
local MASK = 0xffffffff
local RATES = { { field = "per_second", seconds = 1 }, { field = "per_minute", seconds = 60 } }

---@param txn TXN
---@param limits table
---@return boolean
local function admits(txn, limits)
  if limits.connections > 0 and txn.f:sc2_conn_cur() > limits.connections then return false end
  local clock, times = core.now(), {}
  local now = clock.sec * TICKS_PER_SECOND + clock.usec * TICKS_PER_SECOND // 1000000
  for index, rate in ipairs(RATES) do
    local count, period = limits[rate.field], rate.seconds * TICKS_PER_SECOND
    if count > 0 then
      local empty_at = txn.f:sc_get_gpt(index - 1, 2)
      local ahead = (empty_at - now) & MASK
      if empty_at == 0 or ahead > MASK // 2 then ahead = 0 end
      if ahead > limits.burst * period then return false end
      times[rate.field] = (now + ahead + period // count) & MASK
    end
  end
  for field, time in pairs(times) do txn:set_var("txn.limit_" .. field, time) end
  return true
end

core.register_action("count_request", { "http-req" }, function(txn)
  local request = bowline.request(txn)
  local limits = request.rule.settings.limits
  request.within_limits = bowline.comes_from(txn, limits.exempt) or admits(txn, limits)
end)

bowline.step(60, "limits", function(request, limits)
  if not request.within_limits then return bowline.answer(request, limits.status) end
end)

-- HAProxy can hold back no more of a body than this.
local BUFFER = 16384

bowline.step(80, "max_body", function(request, limit)
  local txn = request.txn
  local length = txn.f:req_fhdr("content-length")
  if length then return tonumber(length) > limit and bowline.answer(request, 413) end
  -- A stream waits for an answer before it goes on, so it cannot be held back.
  if limit < BUFFER and not txn.f:req_fhdr("upgrade") and not bowline.is_grpc(txn) then
    txn:set_var("txn.max_body", limit)
  end
end)
