// One level of a tree reduction of [outer, length, inner] to [outer, parts, inner]. LANES invocations share each
// part of a line, and meet in workgroup memory. The launcher supplies term, combine and finish.
var<workgroup> shares: array<T, 256>;

@compute @workgroup_size(256)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) local: u32) {
  const ACROSS = 256 / LANES;
  let slot = i32(local);
  let lane = slot / ACROSS;
  let result = group_index(id, groups) * ACROSS + slot % ACROSS;
  let outer = result / p.inner / p.parts;
  let start = result / p.inner % p.parts * p.part_length;
  let count = select(0, min(p.part_length, p.length - start), result < p.size);

  var total = T();
  for (var i = lane; i < count; i += LANES) {
    let value = term(x[p.offset + (outer * p.length + start + i) * p.inner + result % p.inner], start + i, outer * p.inner + result % p.inner);
    if (i == lane) { total = value; } else { total = combine(total, value); }
  }
  shares[slot] = total;
  for (var half = LANES / 2; half > 0; half /= 2) {
    workgroupBarrier();
    if (lane < half && lane + half < count) { shares[slot] = combine(shares[slot], shares[slot + half * ACROSS]); }
  }
  if (lane == 0 && result < p.size) { y[result] = finish(shares[slot], start, count); }
}
