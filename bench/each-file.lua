-- For wrk: asks for each of a number of files in turn. Arguments: a path with %d, and the number.
local requests, at = {}, 0

function init(args)
  for number = 1, tonumber(args[2]) do
    requests[number] = wrk.format("GET", string.format(args[1], number - 1))
  end
end

function request()
  at = at % #requests + 1
  return requests[at]
end
