// However one rank ends, the job ends too, with a status that tells the truth. A hang ends in a timeout, which fails.
import assert from "node:assert/strict";
import { LAUNCHERS, TWO_HOSTS } from "../../tools/mpi.ts";
import { attempt, commandFor, inFolder, MOD, testWith, THIS_RUNTIME } from "../support/processes.ts";
import { sampleOf } from "../support/sweeps.ts";

const EXIT = THIS_RUNTIME === "deno" ? "Deno.exit" : "process.exit";
const PAUSE = "await new Promise((resolve) => setTimeout(resolve, 50))";

/** What rank 1 does while rank 0 waits for it, and what the job then says. */
const FAILURES = {
  "throws": ['throw new Error("out of " + "luck")', /out of luck/],
  "throws in a timer": [`setTimeout(() => { throw new Error("out of " + "luck"); }); ${PAUSE}`, /out of luck/],
  "leaves a rejection unhandled": [`Promise.reject(new Error("out of " + "luck")); ${PAUSE}`, /out of luck/],
  "calls process.exit(1)": ['process.on("exit", () => console.log("tidied")); process.exit(1)', /tidied/],
  "exits by the runtime's own call": [`console.log("leaving"); ${EXIT}(3)`, /leaving/],
  "exits cleanly but early": [`${EXIT}(0)`, /another has (ended|reached)/],
  "awaits what never comes": ['console.log("stuck"); await new Promise(() => {})', /stuck/],
  "gives a collective a bad argument": ['mpi.allReduce("one")', /allReduce: .*a number or a tensor/],
};

/** What every rank does. */
const SUCCESSES = {
  "exits by the runtime's own call": `mpi.barrier(); ${EXIT}(0)`,
  "finalises, and carries on": `mpi.barrier(); mpi.finalise(); ${PAUSE}; process.exit(0)`,
  "handles its own uncaught error":
    `process.on("uncaughtException", () => {}); setTimeout(() => { throw 1; }); ${PAUSE}`,
};

function job(launcher, source) {
  const script = `import { initialiseMpi } from "${MOD}";
    import process from "node:process";
    const mpi = await initialiseMpi();
    ${source};
    mpi.barrier();`;
  return inFolder({ "main.js": script }, (cwd) => {
    const command = [...launcher.command(2), ...commandFor(THIS_RUNTIME, "main.js", ["--allow-all"])];
    const { status, stdout, stderr, error } = attempt(command, { cwd, timeout: 30_000 });
    assert.ifError(error);
    return { status, output: stdout + stderr };
  });
}

for (const [name, launcher] of Object.entries({ "MPICH on two hosts": TWO_HOSTS, "Open MPI": LAUNCHERS[1] })) {
  const testJob = (title, body) =>
    testWith(launcher.installed(), `install Debian's ${launcher.name}`, `${name}: ${title}`, body);

  for (const [failure, [action, message]] of sampleOf(Object.entries(FAILURES), 0.25)) {
    testJob(`the job fails when one rank ${failure}`, async () => {
      const { status, output } = await job(launcher, `if (mpi.rank === 1) { ${action}; }`);
      assert.ok(status > 0, output);
      assert.match(output, message);
    });
  }

  for (const [ending, action] of sampleOf(Object.entries(SUCCESSES), 0.25)) {
    testJob(`the job succeeds when each rank ${ending}`, async () => {
      const { status, output } = await job(launcher, action);
      assert.equal(status, 0, output);
    });
  }
}
