// Reads the frames that app/jobs/frames.py writes.

const ARRAYS = {float32: Float32Array, float64: Float64Array, uint8: Uint8Array, uint16: Uint16Array, uint32: Uint32Array}

const ORDER = 3

/** Undoes app/jobs/squeezing.py, for `length` values in rows of `width`. */
function unsqueeze(bytes, length, width) {
  const bits = new Int32Array(length)
  for (let i = 0, at = Math.ceil(length / 4); i < length; i++) {
    const last = (bytes[i >> 2] >> (2 * (i & 3))) & 3
    let code = 0
    for (let byte = 0; byte <= last; byte++) code |= bytes[at++] << (8 * byte)
    bits[i] = (code >>> 1) ^ -(code & 1)
  }
  for (let round = 0; round < ORDER; round++) {
    for (let i = width; i < length; i++) bits[i] += bits[i - width]
  }
  return new Float32Array(bits.buffer)
}

/** The frames in these bytes; null when there are none. */
export function unpack(data) {
  const buffer = data?.buffer ?? data
  if (!buffer?.byteLength) return null
  const size = new DataView(buffer).getUint32(0, true)
  const header = new TextDecoder().decode(new Uint8Array(buffer, 8, size))
  return JSON.parse(header, (_, value) => {
    if (!value?.dtype) return value
    const start = 8 + size + value.offset
    return value.squeezed
      ? unsqueeze(new Uint8Array(buffer, start), value.length, value.squeezed)
      : new ARRAYS[value.dtype](buffer, start, value.length)
  })
}

/** The first index at which the sorted array is at least `value`, or its length. */
function search(sorted, value) {
  let [low, high] = [0, sorted.length]
  while (low < high) {
    const middle = (low + high) >> 1
    if (sorted[middle] < value) low = middle + 1
    else high = middle
  }
  return low
}

/** The snapshot nearest to `time`, or -1 if the run stops short of it. */
export function frameAt({times, step, moment}, time) {
  // A preview has only a few of them.
  const frame = moment === undefined ? Math.round(time / step) : search(times, time - step / 2)
  return frame < times.length ? frame : -1
}

/** One snapshot of `values`, which holds a single one where nothing ever changes. */
export function row(values, width, frame) {
  return values.length === width ? values : values.subarray(frame * width, (frame + 1) * width)
}

/** The part of a curve between `low` and `high`, cut exactly there so that deep zooms draw well. */
export function clip(u, values, low, high) {
  const first = Math.max(search(u, low) - 1, 0)
  const last = Math.min(search(u, high), u.length - 1)
  const xs = u.slice(first, last + 1)
  const ys = Float64Array.from(values.subarray(first, last + 1))
  const n = xs.length - 1
  if (n < 1) return [xs.slice(0, 0), ys.slice(0, 0)]
  const cut = (end, inner, x) => {
    ys[end] += (ys[inner] - ys[end]) * (x - xs[end]) / (xs[inner] - xs[end])
    xs[end] = x
  }
  if (xs[0] < low) cut(0, 1, low)
  if (xs[n] > high) cut(n, n - 1, high)
  return [xs, ys]
}

/** The least and the greatest of the finite numbers in these arrays. */
export function extent(arrays) {
  let [low, high] = [Infinity, -Infinity]
  for (const array of arrays) {
    for (let i = 0; i < array.length; i++) {
      if (array[i] < low) low = array[i]
      if (array[i] > high) high = array[i]
    }
  }
  return [low, high]
}
