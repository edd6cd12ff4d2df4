/// <reference lib="dom" />
// Trains in the page, drawing as it goes. `deno task page` serves it.
import * as fx from "../../mod.ts";

const POINTS = 400;
const EPOCHS = 120;
const SIDE = 360;
const CELLS = 72;
const COLOURS = ["66, 105, 208", "228, 87, 46"];
const [boundary, curve] = ["boundary", "loss"].map((id) =>
  (document.getElementById(id) as HTMLCanvasElement).getContext("2d")!
);

fx.seed(1);
const labels = fx.tensor(Array.from({ length: POINTS }, (_, i) => i % 2));
const radius = fx.linspace(0.08, 0.9, POINTS);
const angle = radius.mul(9).add(labels.mul(Math.PI));
const points = fx.stack([radius.mul(angle.cos()), radius.mul(angle.sin())], 1).add(fx.randn([POINTS, 2]).mul(0.025));
const centres = fx.arange(CELLS).add(0.5).div(CELLS / 2).sub(1).broadcastTo([CELLS, CELLS]);
const grid = fx.stack([centres, centres.T], 2).reshape([-1, 2]);

const model = new fx.Chain(new fx.Dense(2, 48, fx.relu), new fx.Dense(48, 48, fx.relu), new fx.Dense(48, 2));

function drawBoundary(): void {
  const cell = SIDE / CELLS;
  const classes = labels.data();
  boundary.clearRect(0, 0, SIDE, SIDE);
  fx.softmax(model(grid)).slice(null, 1).data().forEach((chance, i) => {
    boundary.fillStyle = `rgba(${COLOURS[Math.round(chance)]}, ${Math.abs(chance - 0.5) * 0.6})`;
    boundary.fillRect(i % CELLS * cell, Math.floor(i / CELLS) * cell, cell, cell);
  });
  (points.add(1).mul(SIDE / 2).toArray() as number[][]).forEach(([x, y], i) => {
    boundary.fillStyle = `rgb(${COLOURS[classes[i]]})`;
    boundary.fillRect(x - 2, y - 2, 4, 4);
  });
}

async function onEpoch({ epoch, loss }: fx.Epoch): Promise<void> {
  drawBoundary();
  curve.lineTo(epoch / EPOCHS * SIDE, (1 - loss) * (SIDE - 2));
  curve.clearRect(0, 0, SIDE, SIDE);
  curve.stroke();
  const right = 100 * fx.accuracy(model(points), labels).item();
  document.getElementById("status")!.textContent = `Epoch ${epoch} of ${EPOCHS}: ` +
    `loss ${loss.toFixed(3)}, ${right.toFixed(1)}% right`;
  await new Promise((resolve) => setTimeout(resolve, 15));
}

const data = new fx.DataLoader([points, labels], { batchSize: 50, shuffle: true });
await fx.train((m, x, y) => fx.logitCrossEntropy(m(x), y), model, data, new fx.Adam(0.005), {
  epochs: EPOCHS,
  onEpoch,
});
