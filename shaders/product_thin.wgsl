// A matrix product too thin to fill a tile. LANES invocations share each result, and read side by side, RUN steps each.

const GROUP_SIZE = 128;
const RESULTS = GROUP_SIZE / LANES;

var<workgroup> shares: array<T, GROUP_SIZE>;

@compute @workgroup_size(GROUP_SIZE)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) local: u32) {
  let group = product_group(id, groups);
  if (group < 0) { return; }
  let slot = i32(local);
  let lane = slot % LANES;
  let results = p.batches * p.m * p.n;
  let groups_in_part = (results + RESULTS - 1) / RESULTS;
  let part = group / groups_in_part;
  let result = group % groups_in_part * RESULTS + slot / LANES;
  let column = result % p.n;
  let row = result / p.n % p.m;
  let batch = result / p.n / p.m % p.batches;
  prepare(batch);

  var sum = T();
  let end = select(0, end_step(part), result < results);
  for (var step = first_step(part) + lane * RUN; step < end; step += LANES * RUN) {
    sum += sum_of_run(batch, row, step, column);
  }
  for (var half = LANES / 2; half > 0; half /= 2) {
    shares[slot] = sum;
    workgroupBarrier();
    if (lane < half) { sum += shares[slot + half]; }
    workgroupBarrier();
  }
  if (lane == 0 && result < results) { store_c(part, batch, row, column, sum); }
}
