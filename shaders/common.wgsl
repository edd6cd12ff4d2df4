// What every kernel starts with. The launcher declares `p`, the parameters, and the buffers.

// WGSL lets a compiler assume that NaN and infinity never occur, and forbids them in constants. So they are
// tested by their bits, and made from a uniform, whose value no compiler can know.
fn opaque(bits: u32) -> f32 { return bitcast<f32>(bits | u32(p.zero)); }
fn nan() -> f32 { return opaque(0x7fc00000u); }
fn infinity() -> f32 { return opaque(0x7f800000u); }
fn is_nan(x: f32) -> bool { return (bitcast<u32>(x) & 0x7fffffffu) > 0x7f800000u; }
fn is_finite(x: f32) -> bool { return (bitcast<u32>(x) & 0x7fffffffu) < 0x7f800000u; }

// Workgroups come in rows, as one axis holds only so many. The last row may have some to spare.
fn group_index(group: vec3u, groups: vec3u) -> i32 { return i32(group.y * groups.x + group.x); }

// Up to eight axes, innermost first. Those past the last have length 0.
struct Axes { lengths: array<vec4i, 2>, strides: array<vec4i, 2> }

fn offset_in(given: Axes, index: i32) -> i32 {
  var axes = given;
  var rest = index;
  var offset = 0;
  for (var axis = 0; axis < 8 && rest > 0; axis++) {
    let length = axes.lengths[axis / 4][axis % 4];
    offset += rest % length * axes.strides[axis / 4][axis % 4];
    rest /= length;
  }
  return offset;
}
