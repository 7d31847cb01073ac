"use strict";
const form = document.getElementById("gallery");
const button = document.getElementById("save-labels");
const progress = document.getElementById("progress");
const labels = JSON.parse(document.getElementById("shape-labels").textContent);
const boxes = [...document.querySelectorAll(".reject input")];
const fileName = `${labels.recording.name}.shapes.json`;
let unsaved = false;

// The inputs are the only state, so choices that a browser restores on reload count too.
function readChoices() {
  let reviewed = 0;
  labels.groups.forEach((group, index) => {
    const choice = form.elements[`group-${index + 1}`].value;
    group.label = choice || group.device_label;
    group.state = !choice ? "unreviewed" : choice === group.device_label ? "confirmed" : "corrected";
    const card = document.getElementById(`shape-${index + 1}`);
    card.dataset.state = group.state;
    card.querySelector("output").value = choice ? group.state : "";
    reviewed += Boolean(choice);
  });
  const rejected = [...new Set(boxes.filter((box) => box.checked).map((box) => box.value))];
  delete labels.rejected;
  progress.textContent = `${reviewed} of ${labels.groups.length} reviewed`;
  if (rejected.length) {
    labels.rejected = rejected.map((text) => {
      const [kind, start, end] = text.split(" ");
      return { kind, start_s: Number(start), end_s: Number(end) };
    });
    progress.textContent += `, ${rejected.length} rejected`;
  }
  button.disabled = !reviewed && !rejected.length;
}

function save() {
  readChoices();
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([JSON.stringify(labels)], { type: "application/json" }));
  link.download = fileName;
  link.click();
  unsaved = false;
  progress.textContent +=
    `. Give ${fileName} from your downloads to beatwire report --labels, or to beatwire personalize.`;
}

document.addEventListener("change", ({ target }) => {
  // An episode has a box at its strip, and another in the list of its kind.
  for (const box of boxes) if (box.value === target.value) box.checked = target.checked;
  readChoices();
  unsaved = !button.disabled;
});
button.addEventListener("click", save);
addEventListener("pageshow", readChoices);
addEventListener("beforeunload", (event) => {
  if (unsaved) event.preventDefault();
});
