// Keeps one core busy until it is killed.
while (true) performance.now();
