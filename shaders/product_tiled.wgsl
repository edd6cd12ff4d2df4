// A matrix product: each workgroup takes a 64 × 64 tile, and each invocation 4 × 4 of it in registers.
// The operands come from load_a and load_b, and go to store_c, so that convolutions use it too.
const SIDE = 64;
const DEPTH = 16;

var<workgroup> tile_a: array<array<vec4<T>, 16>, DEPTH>;
var<workgroup> tile_b: array<array<vec4<T>, 16>, DEPTH>;

fn four_of_a(batch: i32, row: i32, step: i32) -> vec4<T> {
  let rows = min(vec4i(row) + vec4i(0, 1, 2, 3), vec4i(p.m - 1));
  return vec4(load_a(batch, rows.x, step), load_a(batch, rows.y, step), load_a(batch, rows.z, step), load_a(batch, rows.w, step));
}

fn four_of_b(batch: i32, step: i32, column: i32) -> vec4<T> {
  let columns = min(vec4i(column) + vec4i(0, 1, 2, 3), vec4i(p.n - 1));
  return vec4(load_b(batch, step, columns.x), load_b(batch, step, columns.y), load_b(batch, step, columns.z), load_b(batch, step, columns.w));
}

fn store_four(part: i32, batch: i32, row: i32, column: i32, sums: vec4<T>) {
  for (var j = 0; j < 4; j++) {
    if (row < p.m && column + j < p.n) { store_c(part, batch, row, column + j, sums[j]); }
  }
}

@compute @workgroup_size(16, 16)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_id) local: vec3u) {
  let group = product_group(id, groups);
  if (group < 0) { return; }
  let across = (p.n + SIDE - 1) / SIDE;
  let down = (p.m + SIDE - 1) / SIDE;
  let batch = group / across / down % p.batches;
  let part = group / across / down / p.batches;
  let first_row = group / across % down * SIDE;
  let first_column = group % across * SIDE;
  let x = i32(local.x);
  let y = i32(local.y);
  let end = end_step(part);

  prepare(batch);
  var sums0 = vec4<T>();
  var sums1 = vec4<T>();
  var sums2 = vec4<T>();
  var sums3 = vec4<T>();
  for (var start = first_step(part); start < end; start += DEPTH) {
    // Neighbouring invocations read along the rows of both operands, as they are usually stored.
    tile_a[x][y] = select(vec4<T>(), four_of_a(batch, first_row + 4 * y, min(start + x, end - 1)), start + x < end);
    tile_b[y][x] = select(vec4<T>(), four_of_b(batch, min(start + y, end - 1), first_column + 4 * x), start + y < end);
    workgroupBarrier();
    for (var step = 0; step < DEPTH; step++) {
      let left = tile_a[step][y];
      let right = tile_b[step][x];
      sums0 += left.x * right;
      sums1 += left.y * right;
      sums2 += left.z * right;
      sums3 += left.w * right;
    }
    workgroupBarrier();
  }
  let row = first_row + 4 * y;
  let column = first_column + 4 * x;
  store_four(part, batch, row, column, sums0);
  store_four(part, batch, row + 1, column, sums1);
  store_four(part, batch, row + 2, column, sums2);
  store_four(part, batch, row + 3, column, sums3);
}
