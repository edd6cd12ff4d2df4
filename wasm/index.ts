export { abandonTile, finishJob, runAlone, runShared, setThreads, tilesRunByWorkers, work } from "./pool";
export { setScratch } from "./thread";
