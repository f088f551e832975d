// An Arduino Uno under simavr:  uno FIRMWARE MILLIVOLTS_AT_A0 LEVEL_OF_THE_RESISTOR_AT_PIN_8
//
// Standard input is its serial line, in both directions. SIGUSR1 pulls that cable, and the board keeps its power.
// SIGUSR2 resets the board, whose pins then float until the sketch drives them.
// Standard output has a line for each event, with the board's own seconds: "ready", "pin" (pin 8) or "sent" (a byte).

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include <simavr/avr_adc.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { HERTZ = 16000000, CYCLES_A_BYTE = 1600, DDRB = 0x24, PORTB = 0x25 };

static avr_t *avr;
static int pin, resistor;
static volatile sig_atomic_t must_reset;

static void event(const char *name, int value) { printf("%s %.7f %d\n", name, (double)avr->cycle / HERTZ, value); }

// The resistor sets the level of an input, even against the chip's own weaker pull-up.
static void watch_pin(void) {
  int level = avr->data[DDRB] & 1 ? avr->data[PORTB] & 1 : resistor;
  if (pin != level) event("pin", pin = level);
}

static void on_byte(avr_irq_t *irq, uint32_t value, void *unused) {
  unsigned char byte = value;
  event("sent", byte);
  (void)!write(0, &byte, 1);
}

static void pull_cable(int unused) { dup2(open("/dev/null", O_RDWR), 0); }

static void run_for(avr_cycle_count_t cycles) {
  for (avr_cycle_count_t end = avr->cycle + cycles; avr->cycle < end; watch_pin())
    if (avr_run(avr) != cpu_Running) exit(1);
}

static void press_reset(int unused) { must_reset = 1; }

static void boot(void) {
  run_for(HERTZ / 100);
  event("ready", 0);
}

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec * 1e-9;
}

int main(int argc, char **argv) {
  static elf_firmware_t firmware;
  avr_global_logger_set(NULL);
  if (argc != 4 || elf_read_firmware(argv[1], &firmware)) return 2;
  avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  avr_load_firmware(avr, &firmware);
  avr->frequency = HERTZ;
  avr->vcc = avr->avcc = avr->aref = 5000;

  uint32_t no_flags = 0;  // By default the simulator sleeps when the sketch polls, and prints what it sends.
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
  avr_irq_t *line_in = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT);
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), on_byte, NULL);
  pin = resistor = atoi(argv[3]);
  avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0), atoi(argv[2]));
  signal(SIGUSR1, pull_cable);
  signal(SIGUSR2, press_reset);
  fcntl(0, F_SETFL, O_NONBLOCK);
  setvbuf(stdout, NULL, _IOLBF, 0);

  boot();
  for (pid_t parent = getppid(); getppid() == parent;) {
    if (must_reset) {
      must_reset = 0;
      avr_reset(avr);
      watch_pin();
      boot();
    }
    // A millisecond of the board's takes at least one of ours, or it would think that the computer had gone quiet.
    double began = now();
    for (int i = 0; i < HERTZ / 1000 / CYCLES_A_BYTE; i++) {
      unsigned char byte;
      if (read(0, &byte, 1) == 1) avr_raise_irq(line_in, byte);
      run_for(CYCLES_A_BYTE);
    }
    double spare = 1e-3 - (now() - began);
    if (spare > 0) usleep(spare * 1e6);
  }
}
