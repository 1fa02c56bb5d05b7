// SPDX-License-Identifier: GPL-2.0 OR MIT
/* The wires of an SD16W, under the kernel's real spidev and GPIO drivers. For the test machine only, so it is never
 * unloaded. A write to /dev/sd16w is a frame: it waits on MISO, and INT rises. That is line 0 of the second
 * GPIO chip, and the two are labelled as on a Pi 5, whose header need not be on the first. */
#include <linux/gpio/driver.h>
#include <linux/interrupt.h>
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/platform_device.h>
#include <linux/spi/spi.h>
#include <linux/uaccess.h>

static DEFINE_MUTEX(lock);
static u8 frame[65536];
static uint size, sent, hz, mode;
module_param(sent, uint, 0444);
module_param(hz, uint, 0444);
module_param(mode, uint, 0444);

static int clock_out(struct spi_controller *controller, struct spi_device *device, struct spi_transfer *transfer)
{
	u8 *miso = transfer->rx_buf;
	uint i;

	mutex_lock(&lock);
	hz = transfer->speed_hz;
	mode = device->mode;
	for (i = 0; miso && i < transfer->len; i++, sent++)
		miso[i] = sent < size ? frame[sent] : 0;
	mutex_unlock(&lock);
	return 0;
}

static int level(struct gpio_chip *chip, uint line) { return sent < size; }
static int as_input(struct gpio_chip *chip, uint line) { return 0; }
static int any_edge(struct irq_data *data, uint type) { return 0; }
static void no_mask(struct irq_data *data) {}

static const struct irq_chip edges = {
	.name = "sd16w", .irq_set_type = any_edge, .irq_mask = no_mask, .irq_unmask = no_mask, .flags = IRQCHIP_IMMUTABLE,
};
static struct gpio_chip other_pins = { .label = "gpio-brcmstb@107d508500", .owner = THIS_MODULE, .base = -1, .ngpio = 2 };
static struct gpio_chip pins = {
	.label = "pinctrl-rp1", .owner = THIS_MODULE, .base = -1, .ngpio = 1, .get = level, .direction_input = as_input,
};

static ssize_t offer_frame(struct file *file, const char __user *data, size_t length, loff_t *offset)
{
	ssize_t result;

	mutex_lock(&lock);
	sent = 0;
	result = simple_write_to_buffer(frame, sizeof(frame), &(loff_t){0}, data, length);
	size = max_t(ssize_t, result, 0);
	mutex_unlock(&lock);
	generic_handle_domain_irq_safe(pins.irq.domain, 0);
	return result;
}

static const struct file_operations operations = { .owner = THIS_MODULE, .write = offer_frame };
static struct miscdevice feed = { .minor = MISC_DYNAMIC_MINOR, .name = "sd16w", .fops = &operations };

static int __init wire_up(void)
{
	/* spidev binds only to the names in its own table. */
	struct spi_board_info board = { .modalias = "dh2228fv", .max_speed_hz = 45000000 };
	struct platform_device *parent = platform_device_register_simple("sd16w", -1, NULL, 0);
	struct spi_controller *controller = IS_ERR(parent) ? NULL : spi_alloc_master(&parent->dev, 0);

	if (!controller)
		return -ENODEV;
	controller->num_chipselect = 1;
	controller->mode_bits = SPI_CPOL | SPI_CPHA; /* without SPI_NO_CS, like an Orin */
	controller->transfer_one = clock_out;
	pins.parent = &parent->dev;
	pins.irq.handler = handle_simple_irq;
	gpio_irq_chip_set_chip(&pins.irq, &edges);
	if (spi_register_controller(controller) || !spi_new_device(controller, &board))
		return -ENODEV;
	if (gpiochip_add_data(&other_pins, NULL) || gpiochip_add_data(&pins, NULL))
		return -ENODEV;
	return misc_register(&feed);
}
module_init(wire_up);
MODULE_LICENSE("Dual MIT/GPL");
