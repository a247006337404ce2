// Writes a partition's rows to a file on the executor's disk, in Spark's binary form, and yields the file's path.
//
// Every field must lie in its own word of the row. The file is removed when the task ends.

import java.io.IOException;
import java.io.OutputStream;
import java.nio.file.Files;
import java.nio.file.OpenOption;
import java.nio.file.Path;
import java.nio.file.Paths;
import java.nio.file.StandardOpenOption;
import org.apache.spark.SparkConf;
import org.apache.spark.TaskContext;
import org.apache.spark.sql.catalyst.expressions.UnsafeRow;
import org.apache.spark.sql.catalyst.expressions.codegen.UnsafeRowWriter;
import org.apache.spark.sql.execution.BufferedRowIterator;
import org.apache.spark.unsafe.Platform;
import org.apache.spark.unsafe.types.UTF8String;
import org.apache.spark.util.TaskCompletionListener;
import org.apache.spark.util.Utils;
import scala.collection.Iterator;

public Object generate(Object[] references) {
    return new DumpRows((Integer) references[0]);
}

final class DumpRows extends BufferedRowIterator implements TaskCompletionListener {
    private static final int BUFFER_ROWS = 4096;

    private final int rowBytes;
    private Iterator rows;
    private Path path;

    DumpRows(int rowBytes) {
        this.rowBytes = rowBytes;
    }

    public void init(int partition, Iterator[] inputs) {
        rows = inputs[0];
    }

    protected void processNext() throws IOException {
        if (path != null || !rows.hasNext()) {
            return;
        }
        // Janino cannot load SparkEnv for its settings. The cluster manager names this disk in the environment anyway.
        Path localDisk = Paths.get(Utils.getLocalDir(new SparkConf()));
        path = Files.createTempFile(localDisk, "sonik-", ".rows");
        TaskContext.get().addTaskCompletionListener(this);
        // If the task has ended meanwhile, this fails and does not make the file again.
        OutputStream file = Files.newOutputStream(path, new OpenOption[] {StandardOpenOption.WRITE});
        try {
            byte[] buffer = new byte[BUFFER_ROWS * rowBytes];
            while (rows.hasNext()) {
                file.write(buffer, 0, fill(buffer));
            }
        } finally {
            file.close();
        }
        UnsafeRowWriter result = new UnsafeRowWriter(1);
        result.reset();
        result.write(0, UTF8String.fromString(path.toString()));
        append(result.getRow());
    }

    /** Returns the number of bytes that it filled. */
    private int fill(byte[] buffer) {
        int filled = 0;
        while (filled < buffer.length && rows.hasNext()) {
            UnsafeRow row = (UnsafeRow) rows.next();
            if (row.getSizeInBytes() != rowBytes) {
                throw new IllegalStateException("sonik does not know the form of rows in this version of Spark");
            }
            // For a few words, this is several times as fast as the row's own copy.
            for (int offset = 0; offset < rowBytes; offset += 8) {
                long word = Platform.getLong(row.getBaseObject(), row.getBaseOffset() + offset);
                Platform.putLong(buffer, Platform.BYTE_ARRAY_OFFSET + filled + offset, word);
            }
            filled += rowBytes;
        }
        return filled;
    }

    public void onTaskCompletion(TaskContext task) {
        path.toFile().delete();
    }
}
