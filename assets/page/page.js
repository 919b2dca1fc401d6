// What the page does without the server: count words, notice edits, and read chosen files into memory.
window.llmDetect = {
  checkedText: null,

  // `checked` is given when a new result has just come in: the text that it is about.
  describe(text, checked) {
    if (checked !== undefined) {
      this.checkedText = this.plain(checked);
      document.querySelector("#result .card")?.scrollIntoView({ block: "nearest" });
      this.revealPassage();
    }
    const words = (text.match(/\S+/g) || []).length;
    const count = `${words.toLocaleString("en")} ${words === 1 ? "word" : "words"}`;
    const stale = this.checkedText !== null && this.plain(text) !== this.checkedText;
    const warning = "The text has changed, so the result below is stale. Press Detect to check the new text.";
    return [
      `<p class="detector quiet">${count}</p>`,
      stale ? `<p class="detector card notice" role="status">${warning}</p>` : "",
    ];
  },

  // A long text scrolls inside its box, where the finding could be out of sight.
  revealPassage() {
    const passage = document.querySelector("#result .text .passage");
    const box = passage?.closest(".text");
    if (box) box.scrollTop += passage.getBoundingClientRect().top - box.getBoundingClientRect().top - 60;
  },

  // A text box rewrites line ends, which is no edit.
  plain(text) {
    return text.replace(/\r\n?/g, "\n");
  },

  // Files travel inside the request, not through an upload route, so they never reach the server's disk.
  async readFiles() {
    const input = document.getElementById("file-input");
    const files = [...input.files];
    const { maxFiles, maxBytes } = input.dataset;
    let room = files.length > Number(maxFiles) ? -1 : Number(maxBytes);
    const entries = [];
    for (const file of files) {
      const fits = file.size <= room;
      room -= fits ? file.size : 0;
      entries.push({ name: file.name, data: fits ? await this.base64(file) : null });
    }
    input.value = "";
    return JSON.stringify(entries);
  },

  base64(file) {
    return new Promise((resolve) => {
      const reader = new FileReader();
      reader.onloadend = () => resolve((reader.result || "").split("base64,")[1] || "");
      reader.readAsDataURL(file);
    });
  },
};

document.addEventListener("change", (event) => {
  if (event.target.id === "file-input" && event.target.files.length) document.getElementById("check-files").click();
});
