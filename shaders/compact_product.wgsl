// The operands of x·Wᵀ, for dense rows x and a compact matrix W.

fn prepare(batch: i32) {}

fn load_a(batch: i32, row: i32, step: i32) -> T { return a[p.a_offset + row * p.k + step]; }
fn load_b(batch: i32, step: i32, column: i32) -> T { return weight_at(column * p.blocks + step / BLOCK, step % BLOCK); }

fn place_in_c(batch: i32, row: i32, column: i32) -> i32 { return row * p.n + column; }

// A thin product takes a word at a time, so neighbouring lanes read neighbouring words, once each.
const RUN = WORD_CODES;

fn sum_of_run(batch: i32, row: i32, step: i32, column: i32) -> T {
  let block = column * p.blocks + step / BLOCK;
  let word = word_at(block, step % BLOCK);
  var sum = T();
  for (var i = 0; i < RUN; i++) {
    if (step + i < p.k) { sum += load_a(batch, row, step + i) * code_in(word, i); }
  }
  return sum * scale_at(block);
}
