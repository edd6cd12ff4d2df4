// The codes of a compact matrix, in b. PASS is the bits of each. The layout is in src/backend/fused.ts.
const BLOCK = 32;
const WORD_CODES = 32 / PASS;

fn word_at(block: i32, place: i32) -> i32 { return b[p.b_offset + block * PASS + place / WORD_CODES]; }
fn scale_at(block: i32) -> f32 { return scales[p.scales_offset + block]; }

// Shifting it to the top and back gives it its sign.
fn code_in(word: i32, place: i32) -> f32 { return f32((word << u32(32 - PASS - place * PASS)) >> u32(32 - PASS)); }

fn weight_at(block: i32, place: i32) -> f32 { return scale_at(block) * code_in(word_at(block, place), place % WORD_CODES); }
