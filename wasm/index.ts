export { abandonTile, awaitProgress, help, runAlone, setThreads, submit, tilesRunByWorkers, work } from "./threads";
export { setScratch, takeFault } from "./thread";
