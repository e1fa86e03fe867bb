<?xml version="1.0" encoding="UTF-8"?>
<!--
  Slices are dealt to the Gadgetrons that GADGETRON_REMOTE_WORKER_COMMAND prints; each needs `bayesrecon listen`
  on its own machine. Gadgetron does not forward properties to workers, so options are flags of the listeners.
  NoiseAdjust comes first because the noise scan would otherwise reach one worker only.
-->
<configuration>
  <version>2</version>
  <readers>
    <reader>
      <dll>gadgetron_core_readers</dll>
      <classname>AcquisitionReader</classname>
    </reader>
    <reader>
      <dll>gadgetron_core_readers</dll>
      <classname>WaveformReader</classname>
    </reader>
  </readers>
  <writers>
    <writer>
      <dll>gadgetron_core_writers</dll>
      <classname>ImageWriter</classname>
    </writer>
  </writers>
  <stream>
    <gadget>
      <dll>gadgetron_mricore</dll>
      <classname>NoiseAdjustGadget</classname>
    </gadget>
    <distributed>
      <readers>
        <reader>
          <dll>gadgetron_core_readers</dll>
          <classname>AcquisitionReader</classname>
        </reader>
        <reader>
          <dll>gadgetron_core_readers</dll>
          <classname>ImageReader</classname>
        </reader>
      </readers>
      <writers>
        <writer>
          <dll>gadgetron_core_writers</dll>
          <classname>AcquisitionWriter</classname>
        </writer>
        <writer>
          <dll>gadgetron_core_writers</dll>
          <classname>ImageWriter</classname>
        </writer>
      </writers>
      <distributor>
        <dll>gadgetron_core_distributed</dll>
        <classname>AcquisitionDistributor</classname>
        <property name="parallel_dimension" value="slice"/>
      </distributor>
      <stream>
        <external>
          <connect port="9020"/>
        </external>
      </stream>
    </distributed>
  </stream>
</configuration>
