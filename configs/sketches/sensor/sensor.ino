// The sensor for `molstream receive` and `molstream decode`. It prints lines of "seconds,reading".
// It was tested on a simulated Arduino Uno, and not on hardware.

const int SENSOR_PIN = A0;
const unsigned long INTERVAL_MS = 50;  // Aim for at least four readings a symbol.

unsigned long intervalStart;

void setup() {
  Serial.begin(115200);
  Serial.println("time (s),reading");
  intervalStart = millis();
}

void loop() {
  // The mean over the whole interval has less noise than one conversion.
  unsigned long sum = 0, count = 0;
  do {
    sum += analogRead(SENSOR_PIN);
    count++;
  } while (millis() - intervalStart < INTERVAL_MS);

  // In whole numbers, because a float would lose the milliseconds after a few hours.
  unsigned long middle = intervalStart + INTERVAL_MS / 2;
  char seconds[16];
  snprintf(seconds, sizeof seconds, "%lu.%03lu,", middle / 1000, middle % 1000);
  Serial.print(seconds);
  Serial.println((float)sum / count, 2);
  intervalStart += INTERVAL_MS;
}
