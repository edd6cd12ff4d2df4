export {
  abandonTile,
  awaitProgress,
  help,
  runAlone,
  setThreads,
  submit,
  tilesRunByWorkers,
  work,
} from "./runtime/pool";
export { setScratch, takeFault } from "./runtime/context";
export { runOptional as run } from "./runtime/dispatch_optional";
