// Starts MPI jobs that stay on this machine, for tests and benchmarks.
import { isInstalled } from "./programs.ts";

function launcher(name: string, program: string, flags: string) {
  return {
    /** Its package in Debian. */
    name,
    installed: (): boolean => isInstalled(program),
    command: (ranks: number): string[] => [program, ...flags.split(" "), "-n", String(ranks)],
  };
}

/** MPICH takes two loopback addresses for two hosts, and then overlooks a rank that exits with an error. */
export const TWO_HOSTS = launcher(
  "mpich",
  "mpiexec.mpich",
  "-launcher fork -hosts 127.0.0.1,127.0.0.2 -iface lo -genv UCX_TLS self,sm,tcp -genv UCX_NET_DEVICES lo",
);

export const LAUNCHERS = [
  launcher("mpich", "mpiexec.mpich", "-launcher fork -hosts 127.0.0.1 -genv UCX_TLS self,sm"),
  launcher(
    "openmpi-bin",
    "mpiexec.openmpi",
    "--allow-run-as-root --oversubscribe --mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo",
  ),
];
