// Shows the member that the address names, as in report.html#member=Cottage.

const picker = document.getElementById("member");
let tradeData;

// Trades are stored once for all members: [product, period, seller, buyer, quantity, price].
function tradesCard(member) {
  tradeData ??= JSON.parse(document.getElementById("trade-data").textContent);
  const own = tradeData?.rows.filter(([, , seller, buyer]) => seller === member || buyer === member) ?? [];
  if (!own.length) return "";
  const { products, times, columns, decimals } = tradeData;
  const fixed = (value, digits) =>
    (Number(value.toFixed(digits)) || 0) // no negative zero
      .toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits })
      .replace("-", "−");
  const name = (index) => picker.options[1 + index].value;
  const row = (tag, cells) =>
    element("tr", {}, ...cells.map((text, i) => element(tag, { className: i > 1 ? "n" : "" }, text)));
  const rows = own.map(([product, period, seller, buyer, quantity, price]) => {
    const [label, unit, digits] = products[product];
    const buys = buyer === member;
    return row("td", [
      times[period] ?? "All day",
      buys ? `Bought ${label} from ${name(seller)}` : `Sold ${label} to ${name(buyer)}`,
      `${fixed(quantity, digits)} ${unit}`,
      fixed(price, decimals.price),
      fixed((buys ? 1 : -1) * quantity * price, decimals.payment),
    ]);
  });
  const body = element("tbody");
  rows.forEach((made) => body.append(made));
  const table = element("table", { className: "rows", id: "own-trades" }, element("thead", {}, row("th", columns)), body);
  return element(
    "figure",
    { className: "card wide" },
    element("figcaption", {}, element("h3", {}, "Every trade")),
    element("div", { className: "scroll", tabIndex: 0 }, table),
  );
}

function showMember() {
  const [panel, section] = [document.getElementById("panel"), picker.closest("section")];
  const member = picker.selectedIndex - 1;
  dropCharts(panel);
  panel.replaceChildren();
  section.classList.toggle("picked", member >= 0);
  document.getElementById("print-member").hidden = member < 0;
  if (member < 0) return;
  panel.append(section.querySelectorAll("template")[member].content.cloneNode(true));
  panel.querySelector(".cards").append(tradesCard(member));
  drawCharts(panel);
  enhanceTables(panel);
}

function followAddress() {
  const name = new URLSearchParams(location.hash.slice(1)).get("member");
  if (name === null) return;
  picker.selectedIndex = Math.max(0, [...picker.options].findIndex((option) => option.value === name));
  showMember();
  picker.closest("section").scrollIntoView();
}

if (picker) {
  picker.onchange = () => (location.hash = `member=${encodeURIComponent(picker.value)}`);
  addEventListener("hashchange", followAddress);
  // A second click on the same name changes no address.
  addEventListener("click", ({ target }) => target.hash === location.hash && followAddress());
  document.getElementById("print-member").onclick = () => {
    document.body.classList.add("member-only");
    print();
  };
  addEventListener("afterprint", () => document.body.classList.remove("member-only"));
  followAddress();
}
