// AssemblyScript, for src/stages/search/cosine.ts. JavaScript has no SIMD.

/**
 * The cosine in 32 bits of a unit vector at address 0 and the vector that follows it. Each takes `bytes`, a multiple of
 * 32. It is NaN where squares leave the range of 32 bits.
 */
export function estimate(bytes: usize): f32 {
  let dot0 = f32x4.splat(0);
  let dot1 = dot0;
  let square0 = dot0;
  let square1 = dot0;
  for (let at: usize = 0; at < bytes; at += 32) {
    const a = v128.load(bytes + at);
    const b = v128.load(bytes + at, 16);
    dot0 = f32x4.add(dot0, f32x4.mul(a, v128.load(at)));
    dot1 = f32x4.add(dot1, f32x4.mul(b, v128.load(at, 16)));
    square0 = f32x4.add(square0, f32x4.mul(a, a));
    square1 = f32x4.add(square1, f32x4.mul(b, b));
  }
  const square = sum(f32x4.add(square0, square1));
  return square > 1e-25 && square < 1e35 ? sum(f32x4.add(dot0, dot1)) / sqrt(square) : f32.NaN;
}

function sum(x: v128): f32 {
  return f32x4.extract_lane(x, 0) + f32x4.extract_lane(x, 1) + f32x4.extract_lane(x, 2) + f32x4.extract_lane(x, 3);
}
