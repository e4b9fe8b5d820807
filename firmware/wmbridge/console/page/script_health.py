TEXT = rb"""
const tile = (title, colour, value, detail) =>
  el("div", "card", el("small", "", title), el("b", colour, value), el("small", "", detail));

function radioTile([name, radio]) {
  const counts = joined(radio.mode, `${radio.telegrams} telegrams`), listening = radio.state === "listening";
  return tile("Radio " + name, listening ? "good" : "bad", radio.state, !listening && radio.error || counts);
}

function mqttTile({services: {mqtt}, outbox}) {
  const {in_ram, spool_kb} = outbox;
  const waiting = joined(in_ram && `${in_ram} waiting`, spool_kb && `${spool_kb} KB spooled`);
  if (mqtt.connected) return tile("MQTT", "good", "connected", waiting || "nothing waiting");
  return tile("MQTT", "bad", "not connected", joined(mqtt.error, waiting));
}

function showHealth({diag}) {
  const free = diag.free_heap && `${Math.round(diag.free_heap / 1024)} KB free`;
  const tiles = [tile(`wmbridge ${diag.version}`, "", "up " + duration(diag.uptime_s), joined(diag.board, free))];
  if (diag.wifi?.ssid) tiles.push(tile("Wi-Fi", "", diag.wifi.ssid, signal(diag.wifi.rssi_dbm)));
  if (diag.services.mqtt) tiles.push(mqttTile(diag));
  $("health").replaceChildren(...tiles, ...Object.entries(diag.radios).sort().map(radioTile));
  const crash = diag.last_crash, text = crash ? [crash.time, crash.traceback].filter(Boolean).join("\n") : "";
  $("crash").hidden = !crash;
  if ($("traceback").textContent !== text) $("traceback").textContent = text;
}
"""
