// The table of faults, as in faults.ts.

const SLOTS = 1024;

// Says that this dispatch has failed. The first to say so gives the value for the message.
fn raise(value: f32) {
  let at = 2 * (p.serial % SLOTS);
  if (atomicExchange(&faults[at], p.serial) != p.serial) { atomicStore(&faults[at + 1], bitcast<i32>(value)); }
}

fn was_raised(serial: i32) -> bool { return atomicLoad(&faults[2 * (serial % SLOTS)]) == serial; }
