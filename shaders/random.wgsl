// The CPU's stream: Threefry-2x32 with 20 rounds, whose counter (i, draw) gives elements 2i and 2i + 1.
fn threefry(counter: vec2u) -> vec2u {
  var key = vec3u(u32(p.key_low), u32(p.key_high), u32(p.key_low ^ p.key_high) ^ 0x1bd11bdau);
  var x = counter + key.xy;
  for (var group = 1u; group <= 5u; group++) {
    let rotations = select(vec4u(17, 29, 16, 24), vec4u(13, 15, 26, 6), (group & 1u) == 1u);
    for (var i = 0; i < 4; i++) {
      x.x += x.y;
      x.y = x.x ^ ((x.y << rotations[i]) | (x.y >> (32u - rotations[i])));
    }
    key = key.yzx;
    x += key.xy + vec2u(0u, group);
  }
  return x;
}

fn each(index: i32) {
  let bits = threefry(vec2u(u32(index / 2), u32(p.draw)));
  let units = vec2f(bits >> vec2u(8u)) / 16777216.0;
  // Box and Muller's transform.
  let angle = 6.28318530718 * (units.y - round(units.y));
  let normal = op_sqrt(-2.0 * op_log(1.0 - units.x)) * select(op_cos(angle), op_sin(angle), index % 2 == 1);
  y[index] = vec3(bitcast<i32>(bits[index % 2]), bitcast<i32>(units[index % 2]), bitcast<i32>(normal))[p.distribution];
}
