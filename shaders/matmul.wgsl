// The operands of a product of strided, batched matrices.
var<private> a_start: i32;
var<private> b_start: i32;

fn prepare(batch: i32) {
  a_start = p.a_offset + offset_in(p.a_batch, batch);
  b_start = p.b_offset + offset_in(p.b_batch, batch);
}

fn load_a(batch: i32, row: i32, step: i32) -> T { return a[a_start + row * p.a_row + step * p.a_step]; }
fn load_b(batch: i32, step: i32, column: i32) -> T { return b[b_start + step * p.b_step + column * p.b_column]; }

fn place_in_c(batch: i32, row: i32, column: i32) -> i32 { return (batch * p.m + row) * p.n + column; }
