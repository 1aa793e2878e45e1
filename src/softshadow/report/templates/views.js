"use strict";

// plotly keeps and changes the objects that it is given.
const aim = (view, camera) => Plotly.relayout(view, { "scene.camera": structuredClone(camera) });

async function draw(view) {
  const { data, layout, cameras } = JSON.parse(view.querySelector("script").textContent);
  await Plotly.newPlot(view, data, layout, { displayModeBar: false, responsive: true });

  const buttons = view.closest("section").querySelectorAll("button");
  const press = (pressed) => buttons.forEach((button) => button.setAttribute("aria-pressed", button === pressed));
  for (const button of buttons) {
    button.addEventListener("click", () => {
      const { camera, trace } = button.dataset;
      press(button);
      if (camera) aim(view, cameras[camera]);
      else Plotly.restyle(view, { visible: data.map((_, index) => index === Number(trace)) });
    });
  }

  const others = [...(view.closest(".linked")?.querySelectorAll(".view") ?? [])].filter((other) => other !== view);
  const lead = ({ "scene.camera": camera }) => {
    // A view that is led reports its move too, so only the one under the pointer may lead.
    if (camera && view.matches(":hover")) others.forEach((other) => aim(other, camera));
  };
  view.on("plotly_relayouting", lead);
  view.on("plotly_relayout", lead);
}

// A view takes a while to start, so each waits until it comes near the window.
const watcher = new IntersectionObserver(
  (entries) => {
    for (const { target, isIntersecting } of entries) {
      if (!isIntersecting) continue;
      watcher.unobserve(target);
      draw(target).then(() => target.classList.add("drawn"));
    }
  },
  { rootMargin: "100px" },
);
document.querySelectorAll(".view").forEach((view) => watcher.observe(view));
