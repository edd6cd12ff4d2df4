export { abandonTile, finishJob, runAlone, runShared, setThreads, tilesRunByWorkers, work } from "./threads";
export { setScratch } from "./thread";
