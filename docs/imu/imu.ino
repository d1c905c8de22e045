// Reads an MPU-6050 a hundred times a second, and prints each sample as one line for fusiond:
//   micros:8123456,AccX:0.012,AccY:-0.020,AccZ:0.998,GyrX:0.12,GyrY:-0.06,GyrZ:0.03
// Accelerations are in g, and rates of turn in degrees a second. It needs no library but Wire.

#include <Wire.h>

const uint8_t ADDRESS = 0x68;   // 0x69 if the pin AD0 is high
const uint32_t PERIOD = 10000;  // microseconds; at 115200 baud a line takes up to 8600 of them
const float COUNTS_PER_G = 4096.0;
const float COUNTS_PER_DEGREE = 32.8;

uint32_t lastSample = 0;
bool awake = false;

bool setRegister(uint8_t number, uint8_t value) {
  Wire.beginTransmission(ADDRESS);
  Wire.write(number);
  Wire.write(value);
  return Wire.endTransmission() == 0;
}

bool wake() {
  bool done = setRegister(0x6B, 0x01)      // out of sleep, on the gyroscope's clock
              && setRegister(0x1A, 0x03)   // smooth away what is above 44 Hz, which 100 samples a second cannot hold
              && setRegister(0x1B, 0x10)   // up to 1000 degrees a second
              && setRegister(0x1C, 0x10);  // up to 8 g
  delay(done ? 100 : 1000);
  return done;
}

// Three accelerations, the temperature and three rates, all of one moment.
bool readSample(int16_t counts[7]) {
  Wire.beginTransmission(ADDRESS);
  Wire.write(0x3B);
  if (Wire.endTransmission(false) != 0 || Wire.requestFrom(ADDRESS, (uint8_t)14) != 14) return false;
  bool anything = false;
  for (uint8_t i = 0; i < 7; i++) {
    uint16_t high = Wire.read();
    counts[i] = (int16_t)(high << 8 | Wire.read());
    anything |= counts[i] != 0;
  }
  return anything;  // a sensor that lost its power comes back asleep, and reads all zeros
}

void printField(const char *label, float value, uint8_t decimals) {
  Serial.print(label);
  Serial.print(value, decimals);
}

void setup() {
  Serial.begin(115200);
  Wire.begin();
  Wire.setClock(400000);
#ifdef WIRE_HAS_TIMEOUT
  Wire.setWireTimeout(3000, true);  // or a loose wire could stop the sketch for good
#endif
}

void loop() {
  if (!awake && !(awake = wake())) {
    Serial.println("The sensor does not answer; check its wires");
    return;
  }
  uint32_t now = micros();
  if (now - lastSample < PERIOD) return;  // this is right also when micros() wraps, after 71 minutes
  lastSample = now;

  int16_t counts[7];
  if (!(awake = readSample(counts))) return;
  Serial.print("micros:");
  Serial.print(now);
  printField(",AccX:", counts[0] / COUNTS_PER_G, 3);
  printField(",AccY:", counts[1] / COUNTS_PER_G, 3);
  printField(",AccZ:", counts[2] / COUNTS_PER_G, 3);
  printField(",GyrX:", counts[4] / COUNTS_PER_DEGREE, 2);
  printField(",GyrY:", counts[5] / COUNTS_PER_DEGREE, 2);
  printField(",GyrZ:", counts[6] / COUNTS_PER_DEGREE, 2);
  Serial.println();
}
