// Runs the browser example in its own markup, and reports what it shows.
export default async () => {
  document.body.innerHTML = await (await fetch("example.html")).text();
  await import("../../examples/browser/main.ts");
  const painted = (canvas) =>
    canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.some(Boolean);
  return {
    status: document.getElementById("status").textContent,
    painted: [...document.querySelectorAll("canvas")].map(painted),
  };
};
