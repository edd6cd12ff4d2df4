// Notes the first error since the last read: a count, which message, and the value to put in it.
fn raise(value: f32) {
  if (atomicAdd(&faults[0], 1) == 0) {
    atomicStore(&faults[1], p.fault);
    atomicStore(&faults[2], bitcast<i32>(value));
  }
}
