// The transmitter for `molstream send --port`. It switches a pump or valve on the board's own clock.
// It was tested on a simulated Arduino Uno, and not on hardware.
//
// From the computer                                From the board
//   ?            stop, and forget all symbols        "molstream transmitter 1", in answer
//   Tperiod,on;  set the times, in microseconds      0 or 1  that symbol has ended
//   0 or 1       queue a symbol                      E       stopped, because the queue is empty
//   >            start                               Q       stopped, because the computer went quiet
//   any other    the computer is still there

// No sketch runs while the board resets, as it does whenever the port is opened. So a resistor of 10 kOhm from the pin
// must hold the pump off:
//   PUMP_ON = HIGH   for a transistor, or a relay board that a high input switches on   resistor to ground
//   PUMP_ON = LOW    for a relay board that 0 V switches on                             resistor to 5 V (3.3 V on an ESP)
const int PUMP_ON = HIGH;

#if defined(ESP32) || defined(ESP8266)
const int PUMP_PIN = 4;  // Pins 6 to 11 drive the flash memory.
#else
const int PUMP_PIN = 8;  // Not 13, which blinks at every reset.
#endif

const unsigned long QUIET_MS = 1000;  // The computer sends something ten times a second.

bool queue[256];
byte head = 0, tail = 0;  // Bytes, so that they wrap around with the queue.
bool running = false;
unsigned long period, onTime, symbolStart;  // In microseconds. Differences stay right when micros() overflows.
unsigned long lastHeard;

void setPump(bool on) {
  digitalWrite(PUMP_PIN, on ? PUMP_ON : !PUMP_ON);
}

void stop() {
  setPump(false);
  running = false;
  head = tail;
}

void obey(char command) {
  if (command == '?') {
    stop();
    Serial.println("molstream transmitter 1");
  } else if (command == 'T' && !running) {
    period = Serial.parseInt();
    onTime = Serial.parseInt();
  } else if (command == '0' || command == '1') {
    queue[tail++] = command == '1';
  } else if (command == '>' && !running && head != tail) {
    running = true;
    symbolStart = micros();
  }
}

void setup() {
  // The level is set before the pin drives, or it would start low, which may mean on.
  pinMode(PUMP_PIN, INPUT);  // The ESP32's core ignores a write to a pin that has no mode yet.
  setPump(false);
  pinMode(PUMP_PIN, OUTPUT);
  setPump(false);  // Some cores clear the level when they set the mode.
  Serial.begin(115200);
}

void loop() {
  if (Serial.available()) {
    obey(Serial.read());
    lastHeard = millis();
  }
  if (!running) return;

  unsigned long elapsed = micros() - symbolStart;
  if (millis() - lastHeard > QUIET_MS) {
    stop();
    Serial.write('Q');
  } else if (elapsed < period) {
    setPump(queue[head] && elapsed < onTime);
  } else {
    symbolStart += period;  // Not micros(), or small delays would add up.
    Serial.write(queue[head++] ? '1' : '0');
    if (head == tail) {
      stop();
      Serial.write('E');
    }
  }
}
