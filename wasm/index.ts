export { abandonTile, helpWithJob, runAlone, runShared, setThreads, tilesRunByWorkers, work } from "./threads";
export { setScratch, takeFault } from "./thread";
