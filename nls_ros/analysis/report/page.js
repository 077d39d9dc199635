"use strict";
// The page is whole without this. It turns the 3-D view, and picks out one colour's lines.

for (const view of document.querySelectorAll(".turning")) {
  let [yaw, pitch] = view.dataset.view.split(" ").map(Number);
  const parts = [...view.querySelectorAll("[data-xyz]")].map((element) => ({
    element,
    strokes: element.dataset.xyz.split(";").filter(Boolean).map((s) => s.split(" ").map(Number)),
  }));

  const project = (x, y, z) => {
    const depth = x * Math.sin(yaw) + y * Math.cos(yaw);
    const across = x * Math.cos(yaw) - y * Math.sin(yaw);
    return `${across.toFixed(1)} ${(-depth * Math.sin(pitch) - z * Math.cos(pitch)).toFixed(1)}`;
  };
  const path = (numbers) => {
    let text = `M${project(...numbers.slice(0, 3))}h0`;
    for (let i = 3; i < numbers.length; i += 3) text += `L${project(...numbers.slice(i, i + 3))}`;
    return text;
  };

  const surface = view.ownerSVGElement;
  let last = null;
  surface.addEventListener("pointerdown", (event) => {
    last = event;
    surface.setPointerCapture(event.pointerId);
  });
  surface.addEventListener("lostpointercapture", () => (last = null));
  surface.addEventListener("pointermove", (event) => {
    if (!last) return;
    yaw += (event.clientX - last.clientX) / 120;
    pitch = Math.min(Math.max(pitch + (event.clientY - last.clientY) / 120, 0), Math.PI / 2);
    last = event;
    for (const { element, strokes } of parts) {
      if (element.tagName === "path") element.setAttribute("d", strokes.map(path).join(""));
      else element.setAttribute("transform", `translate(${project(...strokes[0])})`);
    }
  });
}

for (const name of document.querySelectorAll("section > .key [data-pick]")) {
  const others = [...name.closest("section").querySelectorAll("svg [class]")].filter(
    (part) => /\bc\d+\b/.test(part.classList.value) && !part.classList.contains(name.dataset.pick),
  );
  const dim = (on) => others.forEach((part) => part.classList.toggle("dimmed", on));
  name.addEventListener("pointerenter", () => dim(true));
  name.addEventListener("pointerleave", () => dim(false));
}
