// What the kernels of a product share. A dispatch takes a range of the workgroups, and `depth` steps of each part.

// This workgroup's number in the whole product, or −1 if it is spare.
fn product_group(id: vec3u, groups: vec3u) -> i32 {
  let group = p.first_group + group_index(id, groups);
  return select(-1, group, group < p.end_group);
}

fn first_step(part: i32) -> i32 { return part * p.part_depth + p.done; }
fn end_step(part: i32) -> i32 { return min(p.k, first_step(part) + p.depth); }

fn store_c(part: i32, batch: i32, row: i32, column: i32, sum: T) {
  let place = part * p.batches * p.m * p.n + place_in_c(batch, row, column);
  var total = sum;
  if (p.done > 0) { total += c[place]; }
  if (p.finishes != 0) { total = finish(total, place); }
  c[place] = total;
}
